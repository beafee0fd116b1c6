package lifeguard

import (
	"context"
	"net/netip"
)

// Probe says who sends packets where, and where the answers are to go.
type Probe struct {
	// From names the agent that sends.
	From string
	// As, if set, names another of the operator's agents. The packets carry its
	// address as their source, and it reports the answers.
	As string
	// Sentinel has From send from its address in the unused part of the sentinel
	// prefix.
	Sentinel bool
	To       netip.Addr
}

// Route is the answers to a traceroute, by TTL. A silent hop is the zero Addr.
type Route struct {
	Hops    []netip.Addr
	Reached bool
	// Packets is how many were sent.
	Packets int
}

// Probes is the operator's agents, real or simulated. It is safe for concurrent
// use. A lost packet is no error; an error means that the probe could not be made,
// and so says nothing about the network.
type Probes interface {
	// Ping sends one packet, and reports whether it was answered.
	Ping(ctx context.Context, p Probe) (bool, error)
	Traceroute(ctx context.Context, p Probe) (Route, error)
	// RecordRoute sends one packet with that IPv4 option, and returns the addresses
	// that were recorded on the way back, the one nearest to p.To first.
	RecordRoute(ctx context.Context, p Probe) ([]netip.Addr, error)
}
