// Package bins keeps ten counters for each session and minute, which tell real
// routing changes from duplicates and other pathological updates.
//
// [Count] counts inside each of the tracker's partitions, and [New] adds those
// parts up.
package bins

import (
	"errors"
	"fmt"

	"github.com/needle-bgp/needle/processors/internal/census"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/topics"
)

// Config says when a minute is part of a table transfer. Archives without state
// messages show a reset of the collector's session only as a burst of duplicates.
type Config struct {
	// TransferDuplicates is the fewest exact duplicates in such a minute.
	TransferDuplicates uint64 `yaml:"transfer_duplicates"`
	// TransferCoverage is their least share of the session's known routes.
	TransferCoverage float64 `yaml:"transfer_coverage"`
	// TransferShare is their least share of the announcements that could be
	// compared with an earlier one.
	TransferShare float64 `yaml:"transfer_share"`
}

// DefaultConfig returns the default settings.
func DefaultConfig() Config {
	return Config{TransferDuplicates: 1000, TransferCoverage: 0.1, TransferShare: 0.8}
}

// Validate checks the settings' ranges.
func (c Config) Validate() error {
	if c.TransferDuplicates == 0 {
		return errors.New("transfer_duplicates is 0; want at least 1")
	}
	if !(min(c.TransferShare, c.TransferCoverage) > 0 && max(c.TransferShare, c.TransferCoverage) <= 1) {
		return fmt.Errorf("transfer_coverage is %v and transfer_share is %v; want each above 0 and at most 1", c.TransferCoverage, c.TransferShare)
	}
	return nil
}

// New returns the processor that turns partial bins into bins.
func New(cfg Config) stream.Processor {
	return func(t *stream.Task) {
		sums := stream.NewTable[string, *schemas.Bin](t, "sums")
		routes := census.OfSessions(t)
		publish := stream.To(t, topics.Bins)
		complete := t.Timer("sums", func() {
			for key, bin := range sums.All() {
				bin.TableTransfer = cfg.isTransfer(bin, routes.Prefixes(bin.Session))
				sums.Delete(key)
				publish(bin)
			}
		})
		// All the parts of a minute are published at the instant when it ends.
		stream.On(t, topics.PartialBins, func(part *schemas.Bin) {
			if part.Announcements+part.Withdrawals == 0 {
				return // The minute was before the time range.
			}
			key := part.Session.Key()
			sum := sums.Get(key)
			if sum == nil {
				sum = &schemas.Bin{Minute: part.Minute, Session: part.Session}
			}
			sum.Add(part)
			sums.Put(key, sum)
			complete.By(t.Now().After())
		})
	}
}

func (c Config) isTransfer(b *schemas.Bin, routes int64) bool {
	compared := b.AaDup1 + b.AaDup2 + b.AaDiff + b.WaDup + b.WaDiff
	return b.Session.GetView() == schemas.View_VIEW_FEED &&
		b.AaDup1 >= c.TransferDuplicates && float64(b.AaDup1) >= max(c.TransferShare*float64(compared), c.TransferCoverage*float64(routes))
}
