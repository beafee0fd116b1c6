package rib

import (
	"bytes"
	"hash/maphash"

	"github.com/needle-bgp/needle/internal/protocol/bgp"
)

// AttrsID identifies one set of path attributes. Zero means that there are none.
// An ID is reused once nothing refers to it.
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
	p.entries.add() // ID zero is reserved
	return p
}

// get returns the attributes with an ID. The bytes are valid for as long as the ID
// is referenced.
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
	p.live++
	if p.live > len(p.buckets) {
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

// release drops one reference, and frees the entry if that was the last.
func (p *attrPool) release(id AttrsID) {
	if id == 0 {
		return
	}
	e := p.entries.at(uint32(id))
	e.refs--
	if e.refs > 0 {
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

// grow doubles the number of buckets and rebuilds the hash chains.
func (p *attrPool) grow() {
	p.buckets = make([]AttrsID, 2*len(p.buckets))
	for id := range p.entries.len {
		if e := p.entries.at(id); e.refs > 0 {
			head := p.bucket(e.hash)
			e.next, *head = *head, AttrsID(id)
		}
	}
}
