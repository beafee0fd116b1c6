package sim

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"

	"github.com/needle-bgp/needle/internal/probe/lifeguard"
	"github.com/needle-bgp/needle/internal/refdata/asrel"
	"github.com/needle-bgp/needle/internal/refdata/pfx2as"
)

// Each AS has a /25 of 10.0.0.0/8, laid out by these offsets. The lower /26 is its
// production prefix.
const (
	blockBits                = 7
	hostPart, corePart       = 1, 2
	firstBorder, mostBorders = 3, 60
	sentinelPart             = 100
	// coreCustomers is how many customers give an AS a router between its borders.
	coreCustomers = 10
	// keptRoutings bounds the memory that routes take.
	keptRoutings = 64
)

// place is a router or a host.
type place struct {
	as   node
	part uint8
}

// Habits say how a Fabric treats probes. The figures are chances.
type Habits struct {
	// Silent is for a router to answer nothing, ever, and Unpingable for one of the
	// rest to answer only traceroutes.
	Silent, Unpingable float64
	// Loss is for any one probe to be lost.
	Loss float64
	// Filtered drops every probe that has another agent's address.
	Filtered bool
}

// Fault drops the packets for one AS at one router, and changes no route.
type Fault struct {
	Router  netip.Addr
	Towards uint32
	// Link, if set, limits the loss to packets that go on to that AS.
	Link uint32
	// Answers spares the router's own packets.
	Answers bool
}

// Fabric forwards packets between the ASes of a relationship graph, router by
// router. It implements [lifeguard.Probes], and is safe for concurrent use.
type Fabric struct {
	*topology
	// Addresses maps every address to its AS.
	Addresses *pfx2as.Table

	mu     sync.Mutex
	seed   uint64
	rng    *rand.Rand
	habits Habits
	fault  Fault
	agents map[string]place
	routes map[node]*routing
	// poisoned has the routes to production prefixes that are poisoned.
	poisoned map[node]*routing
}

// NewFabric has every router answer, and no fault.
func NewFabric(g *asrel.Graph, seed uint64) (*Fabric, error) {
	f := &Fabric{
		topology: newTopology(g), Addresses: &pfx2as.Table{}, seed: seed, rng: rand.New(rand.NewPCG(seed, 0)),
		agents: map[string]place{}, routes: map[node]*routing{}, poisoned: map[node]*routing{},
	}
	if most := 1 << (24 - blockBits); len(f.ases) > most {
		return nil, fmt.Errorf("the graph has %d ASes, and there are addresses for %d", len(f.ases), most)
	}
	for _, as := range f.ases {
		_, sentinel := f.Prefixes(as)
		f.Addresses.Set(sentinel, as)
	}
	return f, nil
}

func (f *Fabric) node(as uint32) node {
	if i, found := slices.BinarySearch(f.ases, as); found {
		return node(i)
	}
	return nobody
}

func (p place) address() netip.Addr {
	var b [4]byte
	binary.BigEndian.PutUint32(b[:], 10<<24|uint32(p.as)<<blockBits|uint32(p.part))
	return netip.AddrFrom4(b)
}

func placeOf(addr netip.Addr) place {
	n := binary.BigEndian.Uint32(addr.AsSlice()) & (1<<24 - 1)
	return place{node(n >> blockBits), uint8(n & (1<<blockBits - 1))}
}

// Prefixes returns what an AS announces.
func (f *Fabric) Prefixes(as uint32) (production, sentinel netip.Prefix) {
	first := place{as: f.node(as)}.address()
	return netip.PrefixFrom(first, 33-blockBits), netip.PrefixFrom(first, 32-blockBits)
}

// Host returns the address of an AS's one host.
func (f *Fabric) Host(as uint32) netip.Addr { return place{f.node(as), hostPart}.address() }

// Agent runs an agent on an AS's host.
func (f *Fabric) Agent(as uint32) lifeguard.Agent {
	f.mu.Lock()
	defer f.mu.Unlock()
	name := fmt.Sprint("agent-", as)
	f.agents[name] = place{f.node(as), hostPart}
	return lifeguard.Agent{Name: name, Address: f.Host(as)}
}

// SetHabits changes how probes are treated.
func (f *Fabric) SetHabits(h Habits) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.habits = h
}

// SetFault replaces the fault. The zero Fault is none.
func (f *Fabric) SetFault(fault Fault) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.fault = fault
}

// Poison has an origin name an AS in the path of its production prefix, or with 0
// stop doing so.
func (f *Fabric) Poison(origin, as uint32) {
	f.mu.Lock()
	defer f.mu.Unlock()
	o := f.node(origin)
	if delete(f.poisoned, o); as != 0 {
		f.poisoned[o] = (&routing{topology: f.topology}).converge(speaker{node: o, claim: []node{o, f.node(as), o}, shunned: nobody})
	}
}

// CutOff reports whether an AS has no route to an origin's poisoned prefix.
func (f *Fabric) CutOff(as, origin uint32) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	r := f.poisoned[f.node(origin)]
	return r != nil && !r.routed(f.node(as))
}

// Routers returns those from one AS's host to another's, whatever the fault, or nil.
func (f *Fabric) Routers(from, to uint32) (routers []netip.Addr) {
	f.mu.Lock()
	defer f.mu.Unlock()
	way := f.way(place{f.node(from), hostPart}, place{f.node(to), hostPart})
	for i := 1; i < len(way)-1; i++ {
		routers = append(routers, way[i].address())
	}
	return routers
}

// Delivers reports whether packets from one AS's host reach another's.
func (f *Fabric) Delivers(from, to uint32) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	_, arrives := f.send(place{f.node(from), hostPart}, place{f.node(to), hostPart})
	return arrives
}

// draw returns a number from 0 to 1 that depends only on the seed and its arguments.
func (f *Fabric) draw(n node, what uint32) float64 {
	return float64(rand.NewPCG(f.seed, uint64(n)<<32|uint64(what)).Uint64()>>11) / (1 << 53)
}

// border returns the router at which an AS meets a neighbour.
func (f *Fabric) border(as, neighbour node) place {
	borders := min(mostBorders, 1+len(f.customers[as]))
	return place{as, firstBorder + uint8(f.draw(as, 1<<31|uint32(neighbour))*float64(borders))}
}

// way returns the places from one to another, with both ends, or nil.
func (f *Fabric) way(from, to place) []place {
	if f.routes[to.as] == nil {
		if len(f.routes) == keptRoutings {
			clear(f.routes)
		}
		f.routes[to.as] = (&routing{topology: f.topology}).converge(owner(to.as))
	}
	plane := forwarding{cover: f.routes[to.as], attacker: nobody}
	if to.part != sentinelPart {
		plane.specific = f.poisoned[to.as]
	}
	ases, arrives := plane.walk(from.as)
	if !arrives {
		return nil
	}
	var way []place
	for i, as := range ases {
		in, out := from, to
		if i > 0 {
			in = f.border(as, ases[i-1])
		}
		if i+1 < len(ases) {
			out = f.border(as, ases[i+1])
		}
		if way = append(way, in); in != out && len(f.customers[as]) >= coreCustomers {
			way = append(way, place{as, corePart})
		}
		way = append(way, out)
	}
	return slices.Compact(way)
}

// send returns the places that a packet gets to, the sender first.
func (f *Fabric) send(from, to place) (way []place, arrives bool) {
	way = f.way(from, to)
	for i := 0; i < len(way)-1 && f.ases[to.as] == f.fault.Towards; i++ {
		spared := i == 0 && f.fault.Answers || f.fault.Link != 0 && f.fault.Link != f.ases[way[i+1].as]
		if way[i].address() == f.fault.Router && !spared {
			return way[:i+1], false
		}
	}
	return way, way != nil
}
