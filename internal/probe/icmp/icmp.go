// Package icmp sends pings and Paris traceroutes, as ICMP echo requests over
// IPv4 and IPv6. It probes whatever it is asked to: the choice of targets is its
// caller's.
package icmp

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"time"
)

// Config sets the pace of probing.
type Config struct {
	// Rate is the most packets a second, over all targets and both families.
	Rate int `yaml:"rate"`
	// Timeout is how long each packet's answer is waited for.
	Timeout time.Duration `yaml:"timeout"`
	// Attempts is how many packets go unanswered before a hop counts as silent.
	Attempts int `yaml:"attempts"`
	MaxHops  int `yaml:"max_hops"`
	// Gap is how many silent hops in a row end a traceroute.
	Gap int `yaml:"gap"`
}

// DefaultConfig stays well below the rates at which routers stop answering.
func DefaultConfig() Config {
	return Config{Rate: 20, Timeout: 2 * time.Second, Attempts: 2, MaxHops: 32, Gap: 5}
}

// Validate keeps rate times timeout within the 16 bits that tell packets apart.
func (c Config) Validate() error {
	switch {
	case c.Rate < 1 || c.Rate > 1000:
		return fmt.Errorf("rate is %d; want 1 to 1000 packets a second", c.Rate)
	case c.Timeout <= 0 || c.Timeout > 30*time.Second:
		return fmt.Errorf("timeout is %v; want more than 0 and at most 30s", c.Timeout)
	case c.Attempts < 1 || c.Attempts > 10:
		return fmt.Errorf("attempts is %d; want 1 to 10", c.Attempts)
	case c.MaxHops < 1 || c.MaxHops > pingTTL:
		return fmt.Errorf("max_hops is %d; want 1 to %d", c.MaxHops, pingTTL)
	case c.Gap < 1:
		return fmt.Errorf("gap is %d; want at least 1", c.Gap)
	}
	return nil
}

const pingTTL = 64

// Kind says what came back for a packet.
type Kind uint8

// The kinds of answer.
const (
	Silent      Kind = iota // nothing, within the timeout
	Expired                 // time exceeded, from a router on the way
	Unreachable             // destination unreachable, for any reason
	Echoed                  // the target's own reply
)

// Answer is zero if it is Silent.
type Answer struct {
	Kind Kind
	// Type and Code are those of ICMP or ICMPv6.
	Type, Code uint8
	From       netip.Addr
	RTT        time.Duration
	// Recorded is the Record Route option of an echo reply, in the order of travel.
	Recorded []netip.Addr
}

// Prober is safe for concurrent use.
type Prober struct {
	cfg    Config
	v4, v6 *socket
	// id tells our answers from those of other programs, since a raw socket gets all.
	id      uint16
	pace    *time.Ticker
	readers sync.WaitGroup

	mu      sync.Mutex
	seq     uint16
	waiting map[echo]chan<- arrival
}

type arrival struct {
	Answer
	at time.Time
}

// Open needs CAP_NET_RAW. A family that the machine lacks fails only when a
// target of that family is probed.
func Open(cfg Config) (*Prober, error) {
	if err := cfg.Validate(); err != nil {
		return nil, err
	}
	p := &Prober{cfg: cfg, v4: listen(ipv4Family), v6: listen(ipv6Family), id: uint16(rand.Uint32()), waiting: map[echo]chan<- arrival{}}
	if p.v4.err != nil && p.v6.err != nil {
		return nil, p.v4.err
	}
	p.pace = time.NewTicker(time.Second / time.Duration(cfg.Rate))
	for _, s := range []*socket{p.v4, p.v6} {
		if s.err == nil {
			p.readers.Go(func() { s.read(p.deliver) })
		}
	}
	return p, nil
}

// Close makes later probes fail.
func (p *Prober) Close() error {
	defer p.readers.Wait()
	return errors.Join(p.v4.close(), p.v6.close())
}

// Flow is the ICMP identifier of every packet.
func (p *Prober) Flow() uint16 { return p.id }

// Source returns the address that packets to a target leave with. It sends none.
func Source(target netip.Addr) (netip.Addr, error) {
	conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(netip.AddrPortFrom(target.Unmap(), 9)))
	if err != nil {
		return netip.Addr{}, fmt.Errorf("finding a route to %v: %w", target, err)
	}
	defer conn.Close()
	local, err := netip.ParseAddrPort(conn.LocalAddr().String())
	return local.Addr().WithZone(""), err
}

// Ping sends one packet. Its loss is a Silent answer; an error means that it could
// not be sent, or that ctx ended.
func (p *Prober) Ping(ctx context.Context, target netip.Addr) (Answer, error) {
	return p.Send(ctx, Packet{To: target})
}

// Traceroute returns the answer at each TTL from 1. The last is Echoed if the
// target was reached. Every packet to one target has the same flow identifier, in
// this call and in later ones, so per-flow load balancers keep them on one path.
func (p *Prober) Traceroute(ctx context.Context, target netip.Addr) ([]Answer, error) {
	return p.cfg.Trace(func(ttl uint8) (Answer, error) { return p.Send(ctx, Packet{To: target, TTL: ttl}) })
}

// Config returns the settings that the prober was opened with.
func (p *Prober) Config() Config { return p.cfg }

// Trace is Traceroute for packets that are sent by other means.
func (c Config) Trace(send func(ttl uint8) (Answer, error)) (hops []Answer, err error) {
	for silent := 0; len(hops) < c.MaxHops && silent < c.Gap; {
		var hop Answer
		for attempt := 0; attempt < c.Attempts && hop.Kind == Silent; attempt++ {
			if hop, err = send(uint8(len(hops) + 1)); err != nil {
				return nil, err
			}
		}
		hops = append(hops, hop)
		switch hop.Kind {
		case Silent:
			silent++
		case Expired:
			silent = 0
		case Unreachable, Echoed:
			return hops, nil
		}
	}
	return hops, nil
}

func (p *Prober) deliver(request echo, a arrival) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if answered, ok := p.waiting[request]; ok {
		answered <- a
		delete(p.waiting, request)
	}
}
