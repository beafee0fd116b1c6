package icmp

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"time"
)

// Packet is one echo request.
type Packet struct {
	To netip.Addr
	// Source is the kernel's choice if it is zero. Any other is used unchecked.
	Source netip.Addr
	// TTL is that of a ping if it is zero.
	TTL uint8
	// RecordRoute adds that option, which only IPv4 has.
	RecordRoute bool
}

// Ticket marks a packet, so that the prober that issued it knows the answer.
type Ticket struct {
	ID  uint16 `json:"id"`
	Seq uint16 `json:"seq"`
}

// Send sends a packet whose source is this machine, and waits as Ping does.
func (p *Prober) Send(ctx context.Context, packet Packet) (Answer, error) {
	if err := p.turn(ctx); err != nil {
		return Answer{}, err
	}
	e := p.Expect(packet.To)
	defer e.Cancel()
	sent, err := p.emit(packet, e.Ticket())
	if err != nil {
		return Answer{}, err
	}
	a, err := e.wait(ctx)
	if a.Kind != Silent {
		a.RTT = a.at.Sub(sent)
	}
	return a.Answer, err
}

// SendFor sends a packet whose answer the prober at its source expects.
func (p *Prober) SendFor(ctx context.Context, packet Packet, t Ticket) error {
	if err := p.turn(ctx); err != nil {
		return err
	}
	_, err := p.emit(packet, t)
	return err
}

func (p *Prober) turn(ctx context.Context) error {
	select {
	case <-p.pace.C:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (p *Prober) emit(packet Packet, t Ticket) (time.Time, error) {
	packet.To, packet.Source, packet.TTL = packet.To.Unmap(), packet.Source.Unmap(), cmp.Or(packet.TTL, pingTTL)
	s := p.v6
	if packet.To.Is4() {
		s = p.v4
	}
	sent, err := s.send(packet, echo{packet.To, t.ID, t.Seq})
	if err != nil {
		err = fmt.Errorf("probing %v: %w", packet.To, err)
	}
	return sent, err
}

// Expectation holds the answer to one packet from the moment that it arrives.
type Expectation struct {
	prober   *Prober
	request  echo
	answered <-chan arrival
}

// Expect prepares for the answer to a packet that is yet to be sent, perhaps by
// another prober. The caller must call Cancel.
func (p *Prober) Expect(target netip.Addr) Expectation {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.seq++
	request, answered := echo{target.Unmap(), p.id, p.seq}, make(chan arrival, 1)
	p.waiting[request] = answered
	return Expectation{p, request, answered}
}

// Ticket is what the packet must carry.
func (e Expectation) Ticket() Ticket { return Ticket{e.request.id, e.request.seq} }

// Wait starts the timeout. The answer has no RTT.
func (e Expectation) Wait(ctx context.Context) (Answer, error) {
	a, err := e.wait(ctx)
	return a.Answer, err
}

func (e Expectation) wait(ctx context.Context) (arrival, error) {
	select {
	case a := <-e.answered:
		return a, nil
	case <-time.After(e.prober.cfg.Timeout):
		return arrival{}, nil
	case <-ctx.Done():
		return arrival{}, ctx.Err()
	}
}

// Cancel makes the prober ignore a later answer.
func (e Expectation) Cancel() {
	e.prober.mu.Lock()
	defer e.prober.mu.Unlock()
	delete(e.prober.waiting, e.request)
}
