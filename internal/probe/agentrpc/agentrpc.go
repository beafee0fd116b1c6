// Package agentrpc lets a service have its agents send single probes. The [Server]
// in each agent decides what it will send; the service's client only asks.
package agentrpc

import (
	"net/netip"

	"github.com/needle-bgp/needle/internal/probe/icmp"
)

// Each request is a POST of an order in JSON, and is answered with a result. A
// packet with a peer's source takes three: expect at the peer, send at the sender,
// and collect at the peer.
const (
	sendPath    = "/v1/orders/send"
	expectPath  = "/v1/orders/expect"
	collectPath = "/v1/orders/collect"
	limitsPath  = "/v1/orders/limits"

	maxMessageSize = 16 << 10
)

// order is about one packet.
type order struct {
	To netip.Addr `json:"to,omitzero"`
	// Source is the kernel's choice if it is zero. Sentinel overrides it.
	Source      netip.Addr `json:"source,omitzero"`
	Sentinel    bool       `json:"sentinel,omitzero"`
	TTL         uint8      `json:"ttl,omitzero"`
	RecordRoute bool       `json:"record_route,omitzero"`
	// Ticket is from the agent at Source, if that is not the sender.
	Ticket *icmp.Ticket `json:"ticket,omitzero"`
	// Vouchers show that To is a hop, if it is no target.
	Vouchers []voucher `json:"vouchers,omitzero"`
}

type result struct {
	// Kind is 0 for no answer, 1 for time exceeded, 2 for unreachable and 3 for an
	// echo reply.
	Kind icmp.Kind  `json:"kind,omitzero"`
	From netip.Addr `json:"from,omitzero"`
	// Back is what Record Route holds between the target and the source.
	Back     []netip.Addr `json:"back,omitzero"`
	Vouchers []voucher    `json:"vouchers,omitzero"`

	Ticket *icmp.Ticket `json:"ticket,omitzero"`

	// These are the agent's limits on a traceroute.
	Attempts int `json:"attempts,omitzero"`
	MaxHops  int `json:"max_hops,omitzero"`
	Gap      int `json:"gap,omitzero"`
}
