// Package agent probes its own list of targets in rounds, and reports to the
// service by way of a buffer on disk. It may also take orders for single probes.
package agent

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/needle-bgp/needle/internal/base/wait"
	"github.com/needle-bgp/needle/internal/input/feed/probefeed"
	"github.com/needle-bgp/needle/internal/probe/agentrpc"
	"github.com/needle-bgp/needle/internal/probe/icmp"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
)

// batch is how many targets are probed at once and share a report. Their longest
// traceroutes fill a third of what the listener takes.
const batch = 100

// Agent is one vantage point.
type Agent struct {
	cfg Config
	log *slog.Logger
	// Either of these is nil if the settings do not ask for it.
	client *client
	orders *agentrpc.Server
}

// New reads the token and certificates that valid settings name. Its errors are
// mistakes in those settings.
func New(cfg Config, log *slog.Logger) (*Agent, error) {
	if cfg.Server == "" && cfg.Orders.Listen == "" || len(cfg.Targets) == 0 {
		return nil, errors.New("set probe.server and probe.targets, which say where to report and what to probe")
	}
	a := &Agent{cfg: cfg, log: log}
	var err error
	if cfg.Server != "" {
		if a.client, err = newClient(cfg); err != nil {
			return nil, fmt.Errorf("probe: %w", err)
		}
	}
	if cfg.Orders.Listen != "" {
		if a.orders, err = agentrpc.NewServer(cfg.Orders, cfg.Targets, log); err != nil {
			return nil, fmt.Errorf("probe.orders: %w", err)
		}
	}
	return a, nil
}

// Run probes until ctx ends, and then returns nil. Reports wait in dir until the
// service has taken them, in this run or a later one.
func (a *Agent) Run(ctx context.Context, dir string) error {
	p, err := icmp.Open(a.cfg.Packets)
	if err != nil {
		return err
	}
	defer p.Close()
	// Rounds and orders share the prober, and so its limit on packets.
	group, ctx := errgroup.WithContext(ctx)
	if a.orders != nil {
		group.Go(func() error { return a.orders.Serve(ctx, p) })
	}
	if a.client != nil {
		group.Go(func() error { return a.report(ctx, p, dir) })
	}
	return group.Wait()
}

func (a *Agent) report(ctx context.Context, p *icmp.Prober, dir string) error {
	b, err := openBuffer(dir, int64(a.cfg.BufferMiB)<<20)
	if err != nil {
		return fmt.Errorf("buffer %s: %w", dir, err)
	}
	defer b.close()
	defer a.client.http.CloseIdleConnections()

	a.log.Info("probing", "targets", len(a.cfg.Targets), "interval", a.cfg.Interval, "server", a.cfg.Server, "buffered", len(b.waiting))
	var courier sync.WaitGroup
	defer courier.Wait()
	courier.Go(func() { a.deliver(ctx, b) })
	for ctx.Err() == nil {
		start := time.Now()
		a.round(ctx, p, b)
		if took := time.Since(start); took > a.cfg.Interval {
			a.log.Warn("a round outlasted probe.interval; raise that or probe.packets.rate", "took", took.Round(time.Millisecond))
		}
		// Rounds start on multiples of the interval, so that all agents probe together.
		_ = wait.For(ctx, time.Until(time.Now().Truncate(a.cfg.Interval).Add(a.cfg.Interval)))
	}
	return nil
}

func (a *Agent) round(ctx context.Context, p *icmp.Prober, b *buffer) {
	for targets := range slices.Chunk(a.cfg.Targets, batch) {
		results := make([][]*schemas.Traceroute, len(targets))
		var group errgroup.Group
		for i, target := range targets {
			group.Go(func() (err error) {
				results[i], err = measure(ctx, p, target.Unmap(), a.cfg.Pings)
				return err
			})
		}
		if err := group.Wait(); err != nil && ctx.Err() == nil {
			failed := slices.DeleteFunc(slices.Clone(results), func(r []*schemas.Traceroute) bool { return r != nil })
			a.log.Warn("could not probe", "targets", len(failed), "error", err)
		}
		a.save(b, slices.Concat(results...))
	}
}

// save survives a full disk, which the next delivery may relieve.
func (a *Agent) save(b *buffer, records []*schemas.Traceroute) {
	if len(records) == 0 {
		return
	}
	report, err := probefeed.Encode(records)
	dropped := 0
	if err == nil {
		dropped, err = b.add(report)
	}
	if dropped > 0 {
		a.log.Warn("the buffer is full, so its oldest reports are lost", "reports", dropped)
	}
	if err != nil {
		a.log.Error("a report is lost", "records", len(records), "error", err)
	}
}

// measure returns a traceroute and, if asked for, a record of pings.
func measure(ctx context.Context, p *icmp.Prober, target netip.Addr, pings int) ([]*schemas.Traceroute, error) {
	source, err := icmp.Source(target)
	if err != nil {
		return nil, err
	}
	begin := func() *schemas.Traceroute {
		return &schemas.Traceroute{
			Source: source.String(), Destination: target.String(),
			Measured: int64(stream.TimeOf(time.Now())), Protocol: "icmp", FlowId: uint32(p.Flow()),
		}
	}
	trace := begin()
	answers, err := p.Traceroute(ctx, target)
	if err != nil {
		return nil, err
	}
	for i, a := range answers {
		hop := &schemas.Hop{Ttl: uint32(i + 1)}
		if a.Kind != icmp.Silent {
			hop.Replies = []*schemas.Reply{{Address: a.From.String(), Rtt: a.RTT.Microseconds(), IcmpType: uint32(a.Type), IcmpCode: uint32(a.Code)}}
		}
		trace.Hops, trace.Reached = append(trace.Hops, hop), a.Kind == icmp.Echoed
	}
	if pings == 0 {
		return []*schemas.Traceroute{trace}, nil
	}
	ping := begin()
	for range pings {
		a, err := p.Ping(ctx, target)
		if err != nil {
			return nil, err
		}
		if ping.Sent++; a.Kind == icmp.Echoed {
			ping.Received, ping.Reached = ping.Received+1, true
		}
	}
	return []*schemas.Traceroute{trace, ping}, nil
}
