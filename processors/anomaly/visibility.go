package anomaly

import (
	"time"

	"github.com/needle-bgp/needle/internal/refdata/watchlist"
	"github.com/needle-bgp/needle/internal/rib"
	"github.com/needle-bgp/needle/schemas"
)

const (
	// witnesses is how many monitors must lose a route, if there are that many.
	witnesses = 3
	// Losses further apart than lossWindow do not add up.
	lossWindow = time.Hour
)

// checkVisibility follows how many routers have a route to a prefix. A listed
// prefix is in trouble when it loses many of them, and any other when it loses all.
func (d *detector) checkVisibility(s *subject, c *rib.Change) {
	listed := s.entry != nil && s.entry.Prefix == s.prefix && s.entry.Monitors(watchlist.Visibility)
	if !listed && (s.entry != nil || !s.learns) {
		return
	}
	p, now := d.open(s), d.task.Now()
	d.markDirty(s.row)
	switch {
	case p.peak == 0: // the first look, perhaps at a prefix newly listed
		p.holders = 0
		for range d.table.Routes(s.row) {
			p.holders++
		}
		if p.peak = p.holders; !c.After.Exists() {
			p.peak++
		}
	case c.After.Exists():
		p.holders++
	case p.holders > 0:
		p.holders--
	}
	open := p.caseOf(0)
	if !c.After.Exists() && open == nil && now.Sub(p.fell) > lossWindow {
		p.peak, p.fell = p.holders+1, now
	}
	if p.peak = max(p.peak, p.holders); c.Quiet && open == nil {
		p.peak = p.holders
	}

	lost, threshold := p.peak-p.holders, 1.0
	if listed {
		threshold = d.cfg.VisibilityLoss
	}
	if int(lost) < min(witnesses, len(d.table.Routers())) || float64(lost) < threshold*float64(p.peak) {
		d.closeVisibility(s, false)
		return
	}
	if open == nil {
		open = d.openCase(s, 0)
		open.report.Signs, open.report.UsualOrigins = []schemas.Sign{schemas.Sign_SIGN_LOST_VISIBILITY}, p.origins()
		if listed {
			open.report.UsualOrigins = s.entry.ASNs
		}
		open.report.Suspects = open.report.UsualOrigins
	}
	if lost > open.report.Monitors {
		open.report.Monitors = lost
		if d.touch(s.row, open); listed && open.report.Version == 0 {
			d.send(s.row, open)
		}
	}
}

// closeVisibility ends a case of lost visibility, or only one that the watch list
// had asked for.
func (d *detector) closeVisibility(s *subject, onlyWatched bool) {
	if s.profile == nil {
		return
	}
	if c := s.profile.caseOf(0); c != nil && (!onlyWatched || c.report.Watch != nil) {
		d.close(s, c, false)
	}
}
