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
	_, seen := slices.BinarySearch(g.sources[near], far)
	return seen || g.Relations.Relation(near, far) == asrel.Customer
}

// Linked reports whether two ASes are known to be neighbours.
func (g *Graph) Linked(a, b uint32) bool {
	return g.Passes(a, b) || g.Passes(b, a) || g.Relations.Relation(a, b) != asrel.Unknown
}

// Neighbours returns the known neighbours of an AS, in order.
func (g *Graph) Neighbours(as uint32) []uint32 {
	all := slices.Concat(g.sources[as], g.carriers[as], g.Relations.Customers(as), g.Relations.Providers(as), g.Relations.Peers(as))
	slices.Sort(all)
	return slices.Compact(all)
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
