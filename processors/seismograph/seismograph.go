// Package seismograph measures how far routing is from normal, and finds who is
// shaking it. It follows I-seismograph 2.0, from section III of Mingwei Zhang's
// BGPInspector. The clustering, the level and the ranking of ASes are our own.
//
// [Tally] runs in the tracker's stage, and [New] does the rest.
package seismograph

import (
	"time"

	"github.com/needle-bgp/needle/processors/bins"
	"github.com/needle-bgp/needle/processors/seismograph/internal/state"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/topics"
)

const (
	// overall is the key of the series of all sessions together.
	overall = "overall"
	// longestTransfer is how many minutes of duplicates pass for a table
	// transfer, if the bins do not mark them as one.
	longestTransfer = 15
)

type seismograph struct {
	scorer
	transfers bins.Config
	task      *stream.Task
	loaded    map[string][]*schemas.Day
	series    *stream.Table[string, *state.Series]
	quakes    *quakes
	publish   func(*schemas.Impact)
	share     *stream.Timer

	// The minute that has just ended.
	bins    *stream.Table[string, *schemas.Bin]
	tallies *stream.Lists[int64, *schemas.Tally]
}

// New returns the processor that reads bins, and writes impact, quakes and
// normals. Tallies, events and incidents explain the quakes. Bins without a
// session are taken as the sum of all sessions.
func New(cfg Config, transfers bins.Config) stream.Processor {
	loaded := map[string][]*schemas.Day{}
	for _, normal := range cfg.Profile.GetNormals() {
		loaded[keyOf(normal.Session)] = normal.Days
	}
	return func(t *stream.Task) {
		s := &seismograph{
			scorer: newScorer(cfg), transfers: transfers, task: t, loaded: loaded,
			series:  stream.NewTable[string, *state.Series](t, "series"),
			bins:    stream.NewTable[string, *schemas.Bin](t, "minute_bins"),
			tallies: stream.NewLists[int64, *schemas.Tally](t, "minute_tallies"),
			publish: stream.To(t, topics.Impact),
		}
		complete := t.Timer("minute", s.scoreMinute)
		s.quakes = watchQuakes(t, s.scorer)
		publish := stream.To(t, topics.Normals)
		s.share = t.Timer("normals", func() { s.shareNormals(publish) })
		stream.On(t, topics.Tallies, func(part *schemas.Tally) { s.tallies.Append(0, part) })
		// All the bins of a minute come at one instant, just after its tallies.
		stream.On(t, topics.Bins, func(bin *schemas.Bin) {
			s.bins.Put(keyOf(bin.Session), bin)
			complete.By(t.Now().After())
		})
	}
}

func keyOf(session *schemas.Session) string {
	if session == nil {
		return overall
	}
	return session.Key()
}

// scoreMinute runs only for a minute that has bins, so one without is missing
// rather than zero.
func (s *seismograph) scoreMinute() {
	var (
		minute      stream.Time
		sum         vector
		sessions    []reading
		live        bool
		transferred float64 // changes that the tallies hold but the sum does not
	)
	for key, bin := range s.bins.All() {
		s.bins.Delete(key)
		minute = stream.Time(bin.Minute)
		series, counts := s.seriesOf(bin.Session), vectorOf(bin)
		if s.isTransfer(series, bin) {
			transferred += counts.changes()
			continue
		}
		live = true
		for c, n := range counts {
			sum[c] += n
		}
		if bin.Session != nil {
			r := s.step(series, minute, counts)
			sessions = append(sessions, r)
			if r.abnormal() {
				s.publish(r.Impact)
			}
		}
	}
	tallies := s.tallies.Take(0)
	if !live {
		return
	}
	if transferred > sum.changes() {
		tallies = nil
	}
	r := s.step(s.seriesOf(nil), minute, sum)
	s.publish(r.Impact)
	s.quakes.observe(r, sessions, tallies)
	s.share.By(s.task.Now().Next(day))
}

// seriesOf returns a series for changing.
func (s *seismograph) seriesOf(session *schemas.Session) *state.Series {
	key := keyOf(session)
	series := s.series.Get(key)
	if series == nil {
		series = &state.Series{Days: s.loaded[key]}
		if len(series.Days) > 0 {
			series.Normal = s.clusterDays(series.Days)
		}
	}
	series.Session = session
	s.series.Put(key, series)
	return series
}

// isTransfer also goes by a bin's shape, for the thin ends of a transfer and for
// bins that come without the mark. Duplicates that go on and on are pathological.
func (s *seismograph) isTransfer(series *state.Series, bin *schemas.Bin) bool {
	if bin.Announcements == 0 || bin.AaDup1 < s.transfers.TransferDuplicates ||
		float64(bin.AaDup1) < s.transfers.TransferShare*float64(bin.Announcements+bin.Withdrawals) {
		series.Repeating = 0
		return bin.TableTransfer
	}
	series.Repeating++
	return bin.TableTransfer || series.Repeating <= longestTransfer
}

// shareNormals runs daily, and once after the last minute of a finite input.
func (s *seismograph) shareNormals(publish func(*schemas.Normal)) {
	for key, series := range s.series.All() {
		if days := s.daysSoFar(series); len(days) > 0 {
			publish(&schemas.Normal{Session: series.Session, Days: days})
		}
		idle := s.task.Now().Sub(stream.Time(series.Last))
		if key != overall && !s.task.Draining() && idle > time.Duration(s.Days)*day {
			s.series.Delete(key)
		}
	}
}

func vectorOf(bin *schemas.Bin) (v vector) {
	for c, n := range bin.Counters() {
		v[c] = float64(*n)
	}
	return v
}

// updates is the number of prefixes announced or withdrawn.
func (v vector) updates() float64 { return v[announcements] + v[withdrawals] }

// changes leaves the duplicates out.
func (v vector) changes() float64 { return v.updates() - v[aaDup1] - v[wwDup] }
