package lifeguard

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"net/netip"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/needle-bgp/needle/internal/base/atomicfile"
	"github.com/needle-bgp/needle/schemas"
)

const (
	atlasFormat = 1
	// history is how many distinct paths are kept between two addresses.
	history = 4
)

// path is one way that packets went. Hops has both ends, and the zero Addr for a
// silent hop.
type path struct {
	Seen time.Time    `json:"seen"`
	Hops []netip.Addr `json:"hops"`
	// Partial means that any number of hops are missing before the last.
	Partial bool `json:"partial,omitempty"`
}

type ends struct{ from, to netip.Addr }

func (p path) ends() ends { return ends{p.Hops[0], p.Hops[len(p.Hops)-1]} }

// newPath joins the hops of a traceroute that arrived to its ends.
func newPath(seen time.Time, from netip.Addr, hops []netip.Addr, to netip.Addr) path {
	return path{Seen: seen, Hops: slices.Concat([]netip.Addr{from}, hops[:max(0, len(hops)-1)], []netip.Addr{to})}
}

// Atlas remembers how things were while they worked (section 4.1.2). It is safe
// for concurrent use.
type Atlas struct {
	mu    sync.Mutex
	paths map[ends][]path // newest first
	// answers has every hop that was pinged, and whether it ever answered.
	answers map[netip.Addr]bool
	// spoofs says whether one agent could last send with another's address.
	spoofs map[string]bool
}

// NewAtlas returns an empty Atlas.
func NewAtlas() *Atlas {
	return &Atlas{paths: map[ends][]path{}, answers: map[netip.Addr]bool{}, spoofs: map[string]bool{}}
}

func newestFirst(a, b path) int {
	return cmp.Or(b.Seen.Compare(a.Seen), slices.CompareFunc(a.Hops, b.Hops, netip.Addr.Compare))
}

func (a *Atlas) add(p path) {
	a.mu.Lock()
	defer a.mu.Unlock()
	kept := append([]path{p}, a.paths[p.ends()]...)
	slices.SortStableFunc(kept, func(a, b path) int { return b.Seen.Compare(a.Seen) })
	var distinct []path
	for _, p := range kept {
		if len(distinct) < history && !slices.ContainsFunc(distinct, func(q path) bool { return slices.Equal(p.Hops, q.Hops) }) {
			distinct = append(distinct, p)
		}
	}
	a.paths[p.ends()] = distinct
}

// Import adds a traceroute that was made elsewhere, and reports whether it could:
// only one that arrived shows a working path.
func (a *Atlas) Import(t *schemas.Traceroute) bool {
	to, err := netip.ParseAddr(t.Destination)
	if err != nil || !t.Reached || len(t.Hops) == 0 {
		return false
	}
	var hops []netip.Addr
	for _, hop := range t.Hops {
		for uint32(len(hops)) < hop.Ttl {
			hops = append(hops, netip.Addr{})
		}
		if len(hop.Replies) > 0 && len(hops) > 0 {
			hops[len(hops)-1], _ = netip.ParseAddr(hop.Replies[0].Address) // A bad address is a silent hop.
		}
	}
	from, err := netip.ParseAddr(t.Source)
	if i := slices.IndexFunc(hops, netip.Addr.IsValid); err != nil && i >= 0 {
		from = hops[i]
	}
	a.add(newPath(time.UnixMicro(t.Measured).UTC(), from, hops, to))
	return true
}

// find returns the paths that match, newest first.
func (a *Atlas) find(match func(path) bool) (found []path) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, paths := range a.paths {
		for _, p := range paths {
			if match(p) {
				found = append(found, p)
			}
		}
	}
	slices.SortFunc(found, newestFirst)
	return found
}

func (a *Atlas) notePing(hop netip.Addr, answered bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.answers[hop] = a.answers[hop] || answered
}

func (a *Atlas) everAnswered(hop netip.Addr) (answered, tried bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	answered, tried = a.answers[hop]
	return answered, tried
}

func (a *Atlas) noteSpoof(p Probe, works bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.spoofs[p.From+" as "+p.As] = works
}

func (a *Atlas) canSpoof(p Probe) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.spoofs[p.From+" as "+p.As]
}

type atlasFile struct {
	Format  int                 `json:"format"`
	Paths   []path              `json:"paths"`
	Answers map[netip.Addr]bool `json:"answers"`
	Spoofs  map[string]bool     `json:"spoofs"`
}

// LoadAtlas reads what Save wrote. With no file, the Atlas is empty.
func LoadAtlas(name string) (*Atlas, error) {
	a := NewAtlas()
	data, err := os.ReadFile(name)
	if errors.Is(err, fs.ErrNotExist) {
		return a, nil
	} else if err != nil {
		return nil, err
	}
	var file atlasFile
	if err := json.Unmarshal(data, &file); err != nil && file.Format <= atlasFormat {
		return nil, fmt.Errorf("%s is damaged; remove it to measure anew: %w", name, err)
	}
	if file.Format != atlasFormat {
		return nil, fmt.Errorf("%s has format %d, and this needle reads %d", name, file.Format, atlasFormat)
	}
	for i, p := range file.Paths {
		if len(p.Hops) < 2 {
			return nil, fmt.Errorf("%s is damaged; remove it to measure anew: path %d has no ends", name, i+1)
		}
		a.add(p)
	}
	maps.Copy(a.answers, file.Answers)
	maps.Copy(a.spoofs, file.Spoofs)
	return a, nil
}

// Save replaces a file, whole or not at all.
func (a *Atlas) Save(name string) error {
	paths := a.find(func(path) bool { return true })
	a.mu.Lock()
	data, err := json.Marshal(atlasFile{atlasFormat, paths, a.answers, a.spoofs})
	a.mu.Unlock()
	if err != nil {
		return err
	}
	return atomicfile.Write(name, data, 0o600)
}
