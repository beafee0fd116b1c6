package repair

import (
	"context"
	"errors"
	"fmt"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/internal/base/prose"
	"github.com/needle-bgp/needle/internal/output/rows"
	"github.com/needle-bgp/needle/internal/probe/lifeguard"
	"github.com/needle-bgp/needle/stream"
)

const (
	// patience bounds a call to the store, which holds up the next round.
	patience = 10 * time.Second
	// maxUnstored bounds the rows that wait for a store that is down.
	maxUnstored = 100_000
)

// unstoredRow is an outage or a step of a repair that has yet to reach the store.
type unstoredRow struct {
	topic  *stream.Log
	record proto.Message
}

func (c *Controller) keep(topic *stream.Log, record proto.Message) {
	if c.Store != nil {
		c.unstored = append(c.unstored, unstoredRow{topic, record})
	}
}

func (c *Controller) flush(ctx context.Context) {
	if len(c.unstored) == 0 {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	sink := c.Store.Sink(ctx, c.Dataset, rows.Options{Repairs: true})
	for _, row := range c.unstored {
		_ = sink.Write(row.topic, 0, row.record) // Close returns the same error.
	}
	if err := sink.Close(ctx); err != nil {
		excess := max(0, len(c.unstored)-maxUnstored)
		c.unstored = c.unstored[excess:]
		c.Log.Warn("cannot store outages and repairs", "waiting", len(c.unstored), "dropped", excess, "error", err)
		return
	}
	c.unstored = nil
}

// confirm records whether BGP feeds showed the poison up to some time.
func (c *Controller) confirm(ctx context.Context, p *poison, until time.Time) {
	p.settled = true
	seen, err := c.sight(ctx, p, until)
	switch {
	case err != nil:
		c.note(p.step, unconfirmed, fmt.Sprintf("BGP feeds could not be read: %v.", err))
	case seen.feeds == 0:
		c.note(p.step, unconfirmed, "No feed in the table updates shows the poisoned path.")
	default:
		step, took := proto.CloneOf(p.step), time.UnixMicro(seen.last).Sub(p.start)
		step.Feeds, step.Convergence = uint32(seen.feeds), max(0, took.Seconds())
		c.note(step, confirmed, fmt.Sprintf("%s showed the poisoned path, and routes converged in %s.", prose.Count(seen.feeds, "feed"), prose.Duration(max(0, took))))
	}
}

// sighting is a store.Output for the one row of sight's query.
type sighting struct {
	feeds uint64
	last  int64
}

func (*sighting) Header([]string) error { return nil }

func (s *sighting) Row(values []any) error {
	s.feeds, _ = values[0].(uint64)
	s.last, _ = values[1].(int64)
	return nil
}

func (c *Controller) sight(ctx context.Context, p *poison, until time.Time) (seen sighting, err error) {
	if c.Store == nil {
		return seen, errors.New("there is no store")
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	// Many feeds have whole seconds. A dataset's name has no quote.
	err = c.Store.Query(ctx, fmt.Sprintf(`
		SELECT uniqExactIf((source, peer), endsWith(concat(' ', path), ' %v')), toUnixTimestamp64Micro(max(time))
		FROM updates
		WHERE dataset = '%s' AND prefix = '%s' AND action != 'table'
			AND time >= fromUnixTimestamp64Micro(toInt64(%d)) AND time < fromUnixTimestamp64Micro(toInt64(%d))`,
		lifeguard.ASPath(p.step.Path[1:]), c.Dataset, p.step.Prefix, p.start.Truncate(time.Second).UnixMicro(), until.UnixMicro()), &seen)
	return seen, err
}
