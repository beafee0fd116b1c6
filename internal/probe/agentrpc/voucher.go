package agentrpc

import (
	"cmp"
	"crypto/hmac"
	"crypto/sha256"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"
)

// voucher is an agent's word that it saw a hop on a path. The service carries it
// from agent to agent, and cannot make or alter one.
type voucher struct {
	Hop netip.Addr `json:"hop"`
	// From and To are the ends of the path. From is zero if a peer sent the packet.
	From netip.Addr `json:"from,omitzero"`
	To   netip.Addr `json:"to"`
	// Seen is in seconds since 1970.
	Seen int64  `json:"seen"`
	MAC  []byte `json:"mac"`
}

func (v voucher) mac(key []byte) []byte {
	h := hmac.New(sha256.New, key)
	_, _ = fmt.Fprintf(h, "needle hop v1 %q %q %q %d", v.Hop, v.From, v.To, v.Seen)
	return h.Sum(nil)
}

// clockSkew is how far a peer's clock may be ahead.
const clockSkew = 5 * time.Minute

// scope is where an agent may send packets.
type scope struct {
	targets  map[netip.Addr]bool
	key      []byte
	lifetime time.Duration
}

func (s scope) allows(to netip.Addr, vouchers []voucher, now time.Time) bool {
	return s.targets[to] || slices.ContainsFunc(vouchers, func(v voucher) bool {
		age := now.Sub(time.Unix(v.Seen, 0))
		return v.Hop == to && (s.targets[v.To] || s.targets[v.From]) &&
			-clockSkew <= age && age <= s.lifetime && hmac.Equal(v.MAC, v.mac(s.key))
	})
}

// vouch signs the hops of a path to a target. A path to a mere hop earns nothing,
// or else orders could crawl outwards from the targets.
func (s scope) vouch(from, to netip.Addr, hops []netip.Addr, now time.Time) (vouchers []voucher) {
	for _, hop := range hops {
		if s.targets[to] && routed(hop) {
			v := voucher{Hop: hop, From: from, To: to, Seen: now.Unix()}
			v.MAC = v.mac(s.key)
			vouchers = append(vouchers, v)
		}
	}
	return vouchers
}

const maxHops, maxPathsPerHop = 10_000, 32

// wallet is the service's vouchers, by hop and newest last. When it is full, those
// that were seen longest ago make room.
type wallet struct {
	mu   sync.Mutex
	hops map[netip.Addr][]voucher
}

func (w *wallet) keep(vouchers []voucher) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, v := range vouchers {
		held, known := w.hops[v.Hop]
		if !known && len(w.hops) == maxHops {
			seen := func(hop netip.Addr) int64 { return w.hops[hop][len(w.hops[hop])-1].Seen }
			delete(w.hops, slices.MinFunc(slices.Collect(maps.Keys(w.hops)), func(a, b netip.Addr) int { return cmp.Compare(seen(a), seen(b)) }))
		}
		held = slices.DeleteFunc(held, func(old voucher) bool { return old.From == v.From && old.To == v.To })
		w.hops[v.Hop] = append(held[max(0, len(held)+1-maxPathsPerHop):], v)
	}
}

func (w *wallet) show(hop netip.Addr) []voucher {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.Clone(w.hops[hop])
}
