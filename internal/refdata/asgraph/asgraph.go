// Package asgraph joins what is known of ASes: the links seen in paths, the
// relationships in a file, and organisations. It says who provides transit to
// whom, and how plausible a link is that has not been seen before.
package asgraph

import (
	"slices"

	"github.com/needle-bgp/needle/internal/refdata/asorg"
	"github.com/needle-bgp/needle/internal/refdata/asrel"
)

// Graph is an empty graph as its zero value. Its answers do not depend on the
// order in which links were added.
type Graph struct {
	// Either may be nil, and may be replaced at any time.
	Relations *asrel.Graph
	Orgs      *asorg.Registry

	// sources holds, for each AS, those whose routes it has been seen to pass on,
	// and carriers those that have passed its routes on. Each list is sorted.
	sources, carriers map[uint32][]uint32
}

// Add notes that near has passed on a route from far.
func (g *Graph) Add(near, far uint32) {
	if g.sources == nil {
		g.sources, g.carriers = map[uint32][]uint32{}, map[uint32][]uint32{}
	}
	insert(g.sources, near, far)
	insert(g.carriers, far, near)
}

// Remove undoes [Graph.Add].
func (g *Graph) Remove(near, far uint32) {
	remove(g.sources, near, far)
	remove(g.carriers, far, near)
}

func insert(lists map[uint32][]uint32, key, as uint32) {
	if i, found := slices.BinarySearch(lists[key], as); !found {
		lists[key] = slices.Insert(lists[key], i, as)
	}
}

func remove(lists map[uint32][]uint32, key, as uint32) {
	switch i, found := slices.BinarySearch(lists[key], as); {
	case !found:
	case len(lists[key]) == 1:
		delete(lists, key)
	default:
		lists[key] = slices.Delete(lists[key], i, i+1)
	}
}

// Passes reports whether near has been seen to pass on routes from far, or is its
// provider in the file.
func (g *Graph) Passes(near, far uint32) bool {
	return contains(g.sources[near], far) || g.Relations.Relation(near, far) == asrel.Customer
}

// Linked reports whether two ASes are known to be neighbours.
func (g *Graph) Linked(a, b uint32) bool {
	return g.Passes(a, b) || g.Passes(b, a) || g.Relations.Relation(a, b) != asrel.Unknown
}

// Neighbours returns the known neighbours of an AS, in order.
func (g *Graph) Neighbours(as uint32) []uint32 {
	var all []uint32
	for _, list := range g.node(as).lists {
		all = union(all, list)
	}
	return all
}

// union merges two sorted lists. It may return a, but never b.
func union(a, b []uint32) []uint32 {
	if len(b) == 0 {
		return a
	}
	all := make([]uint32, 0, len(a)+len(b))
	for len(a) > 0 && len(b) > 0 {
		least := min(a[0], b[0])
		all = append(all, least)
		if a[0] == least {
			a = a[1:]
		}
		if b[0] == least {
			b = b[1:]
		}
	}
	return append(append(all, a...), b...)
}

// Knows reports whether an AS has any known neighbour.
func (g *Graph) Knows(as uint32) bool {
	return g.Transit(as)+len(g.carriers[as])+len(g.Relations.Providers(as))+len(g.Relations.Peers(as)) > 0
}

// Transit returns how many neighbours an AS is known to carry routes from. It is
// 0 for a stub, and measures an AS's size as a provider.
func (g *Graph) Transit(as uint32) int {
	return max(len(g.sources[as]), len(g.Relations.Customers(as)))
}

// providerRatio is how many times larger than its customer a provider is taken to be.
const providerRatio = 3

// Provides reports whether one AS is a provider of another. Where the file does
// not say, it is inferred: a provider carries the other's routes, and is far larger.
func (g *Graph) Provides(provider, customer uint32) bool {
	if r := g.Relations.Relation(provider, customer); r != asrel.Unknown {
		return r == asrel.Customer
	}
	return g.Passes(provider, customer) && g.Transit(provider) >= providerRatio*max(g.Transit(customer), 1)
}

// IsValley reports whether as, by passing a route from one neighbour to another,
// passes it between two of its providers or peers.
func (g *Graph) IsValley(to, as, from uint32) bool {
	unpaid := func(other uint32) bool { return g.Provides(other, as) || g.Relations.Relation(as, other) == asrel.Peer }
	return unpaid(to) && unpaid(from)
}
