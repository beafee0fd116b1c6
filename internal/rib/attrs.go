package rib

import (
	"bytes"
	"hash/maphash"

	"github.com/needle-bgp/needle/internal/protocol/bgp"
)

// AttrsID stands for one set of path attributes. Zero stands for none.
type AttrsID uint32

// attrPool interns attributes and counts their references. None of its large
// arrays holds a pointer, so the garbage collector does not walk them.
type attrPool struct {
	seed    maphash.Seed
	entries paged[attrEntry] // by AttrsID
	buckets []AttrsID        // heads of hash chains; the length is a power of two
	free    AttrsID          // head of the chain of unused entries
	live    int
	arena   arena
	dirty   *dirtySet // pages of entries
}

type attrEntry struct {
	at   location
	size uint32
	hash uint32
	refs uint32
	next AttrsID
}

func newAttrPool(dirty *dirtySet) attrPool {
	p := attrPool{seed: maphash.MakeSeed(), buckets: make([]AttrsID, 1<<10), dirty: dirty}
	p.entries.add() // so that no attributes get ID zero
	return p
}

// get returns bytes that are valid for as long as id is referenced.
func (p *attrPool) get(id AttrsID) bgp.Attrs {
	e := p.entries.at(uint32(id))
	return p.arena.bytes(e.at, e.size)
}

func (p *attrPool) hash(attrs bgp.Attrs) uint32 { return uint32(maphash.Bytes(p.seed, attrs)) }

// intern returns the ID of attrs, with a reference that the caller must release.
func (p *attrPool) intern(attrs bgp.Attrs) AttrsID {
	hash := p.hash(attrs)
	for id := *p.bucket(hash); id != 0; {
		e := p.entries.at(uint32(id))
		if e.hash == hash && bytes.Equal(p.arena.bytes(e.at, e.size), attrs) {
			e.refs++
			return id
		}
		id = e.next
	}
	id := p.free
	if id == 0 {
		id = AttrsID(p.entries.add())
	} else {
		p.free = p.entries.at(uint32(id)).next
	}
	p.store(id, attrs, hash)
	p.dirty.add(uint32(id) / attrsPerValue)
	return id
}

// store fills an unused entry and gives it one reference.
func (p *attrPool) store(id AttrsID, attrs bgp.Attrs, hash uint32) {
	if p.live++; p.live > len(p.buckets) {
		p.grow()
	}
	head := p.bucket(hash)
	*p.entries.at(uint32(id)) = attrEntry{at: p.arena.put(attrs), size: uint32(len(attrs)), hash: hash, refs: 1, next: *head}
	*head = id
}

func (p *attrPool) retain(id AttrsID) {
	if id != 0 {
		p.entries.at(uint32(id)).refs++
	}
}

func (p *attrPool) release(id AttrsID) {
	if id == 0 {
		return
	}
	e := p.entries.at(uint32(id))
	if e.refs--; e.refs > 0 {
		return
	}
	link := p.bucket(e.hash)
	for *link != id {
		link = &p.entries.at(uint32(*link)).next
	}
	*link = e.next
	p.arena.drop(e.at, e.size)
	*e = attrEntry{next: p.free}
	p.free = id
	p.live--
}

func (p *attrPool) bucket(hash uint32) *AttrsID { return &p.buckets[int(hash)&(len(p.buckets)-1)] }

func (p *attrPool) grow() {
	p.buckets = make([]AttrsID, 2*len(p.buckets))
	for id := range p.entries.len {
		if e := p.entries.at(id); e.refs > 0 {
			head := p.bucket(e.hash)
			e.next, *head = *head, AttrsID(id)
		}
	}
}
