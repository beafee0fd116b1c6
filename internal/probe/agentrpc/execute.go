package agentrpc

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/needle-bgp/needle/internal/probe/icmp"
)

// maxExpected is well within the 16 bits that tell tickets apart.
const maxExpected = 4096

// errRefused marks an order that breaks a rule.
var errRefused = errors.New("refused")

// executor is a Server while it runs.
type executor struct {
	*Server
	prober *icmp.Prober

	mu       sync.Mutex
	expected map[icmp.Ticket]*expectation
}

// expectation is a packet that a peer is about to send from this agent's address.
type expectation struct {
	icmp.Expectation
	source, to netip.Addr
	expiry     *time.Timer
}

var steps = map[string]func(*executor, context.Context, order) (result, error){
	sendPath:    (*executor).send,
	expectPath:  (*executor).expect,
	collectPath: (*executor).collect,
	limitsPath:  (*executor).limits,
}

func (e *executor) limits(context.Context, order) (result, error) {
	cfg := e.prober.Config()
	return result{Attempts: cfg.Attempts, MaxHops: cfg.MaxHops, Gap: cfg.Gap}, nil
}

// send is the only step that puts a packet on the wire.
func (e *executor) send(ctx context.Context, o order) (result, error) {
	if !e.scope.allows(o.To, o.Vouchers, time.Now()) {
		return result{}, fmt.Errorf("%w: %v is not in probe.targets, nor lately seen on a path to or from one", errRefused, o.To)
	}
	source, err := e.source(o)
	if err != nil {
		return result{}, err
	}
	packet := icmp.Packet{To: o.To, Source: source, TTL: o.TTL, RecordRoute: o.RecordRoute}
	if o.Ticket != nil {
		return result{}, e.prober.SendFor(ctx, packet, *o.Ticket)
	}
	if err := receivable(source); err != nil {
		return result{}, err
	}
	answer, err := e.prober.Send(ctx, packet)
	return e.describe(answer, source, o.To, source), err
}

func (e *executor) source(o order) (netip.Addr, error) {
	switch {
	case o.Sentinel && !e.cfg.Sentinel.IsValid():
		return netip.Addr{}, fmt.Errorf("%w: probe.orders.sentinel is not set", errRefused)
	case o.Sentinel:
		return e.cfg.Sentinel, nil
	case slices.Contains(e.cfg.Peers, o.Source):
		return o.Source, nil
	}
	own, err := icmp.Source(o.To)
	if o.Source.IsValid() && o.Source != own && err == nil {
		return netip.Addr{}, fmt.Errorf("%w: the source %v is not in probe.orders.peers", errRefused, o.Source)
	}
	return own, err
}

// receivable keeps a mistaken address from passing for an outage.
func receivable(source netip.Addr) error {
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(source, 0)))
	if err != nil {
		return fmt.Errorf("answers to %v would not reach this machine: %w", source, err)
	}
	return conn.Close()
}

func (e *executor) expect(_ context.Context, o order) (result, error) {
	if err := receivable(o.Source); err != nil {
		return result{}, err
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	if len(e.expected) >= maxExpected {
		return result{}, fmt.Errorf("%d answers are expected already", maxExpected)
	}
	x := &expectation{Expectation: e.prober.Expect(o.To), source: o.Source, to: o.To}
	ticket := x.Ticket()
	x.expiry = time.AfterFunc(2*orderTimeout, func() {
		if e.take(ticket) != nil {
			x.Cancel()
		}
	})
	e.expected[ticket] = x
	return result{Ticket: &ticket}, nil
}

func (e *executor) collect(ctx context.Context, o order) (result, error) {
	var x *expectation
	if o.Ticket != nil {
		x = e.take(*o.Ticket)
	}
	if x == nil {
		return result{}, errors.New("no answer with that ticket is expected")
	}
	x.expiry.Stop()
	defer x.Cancel()
	answer, err := x.Wait(ctx)
	return e.describe(answer, netip.Addr{}, x.to, x.source), err
}

func (e *executor) take(t icmp.Ticket) *expectation {
	e.mu.Lock()
	defer e.mu.Unlock()
	x := e.expected[t]
	delete(e.expected, t)
	return x
}

// describe reports the answer to a packet that went from one address to another,
// and whose source was home.
func (e *executor) describe(a icmp.Answer, from, to, home netip.Addr) result {
	back := wayBack(a.Recorded, to, home)
	return result{Kind: a.Kind, From: a.From, Back: back, Vouchers: e.scope.vouch(from, to, append([]netip.Addr{a.From}, back...), time.Now())}
}

// wayBack drops both ends, which may each stamp twice. Where the target left no
// stamp, the way there cannot be told from the way back.
func wayBack(recorded []netip.Addr, target, home netip.Addr) []netip.Addr {
	turn := slices.Index(recorded, target)
	if turn < 0 {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(recorded[turn:]), func(a netip.Addr) bool { return a == target || a == home })
}
