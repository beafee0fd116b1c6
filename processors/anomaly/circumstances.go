package anomaly

import (
	"slices"
	"time"

	"github.com/needle-bgp/needle/internal/refdata/rpki"
	"github.com/needle-bgp/needle/internal/rib"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
)

// A withdrawal explains a new route that comes up to failoverBefore after it, or up
// to failoverAfter before it, since the two race each other to the monitors.
const failoverBefore, failoverAfter = 3 * time.Minute, time.Minute

// arrival is how a route came to a monitor.
type arrival struct {
	// quiet says that it was there already, and known that what the monitor had
	// before it is known. Displaced says that this was another route.
	quiet, known, displaced bool
}

func (c *openCase) circumstances() *schemas.Circumstances {
	if c.report.Circumstances == nil { // The first release kept none.
		c.report.Circumstances = &schemas.Circumstances{}
	}
	return c.report.Circumstances
}

// noteArrival records how a monitor's first odd route came.
func (d *detector) noteArrival(s *subject, c *openCase, f *finding) {
	r, seen := &d.route, c.circumstances()
	count := func(n *uint32, yes bool) {
		if yes {
			*n++
		}
	}
	count(&seen.Unknown, !r.baseline && !r.displaced && !r.quiet)
	count(&seen.Displaced, r.displaced)
	count(&seen.Loaded, r.quiet)
	count(&seen.Blackholed, d.isBlackhole(s))
	if len(c.ever) == 1 {
		seen.AfterWithdrawal = d.task.Now().Sub(s.profile.fell).Abs() <= failoverBefore
		seen.Aggregate, seen.Delegated = r.inSet, f.delegated
	}
}

// isBlackhole knows the BLACKHOLE community of RFC 7999, and the providers' own
// that end in the same number.
func (d *detector) isBlackhole(s *subject) bool {
	const blackhole = 666
	if longest := map[bool]int{true: 24, false: 48}[s.prefix.Addr().Is4()]; s.prefix.Bits() <= longest {
		return false
	}
	for community := range d.table.Attrs(d.route.element).Communities() {
		if uint16(community) == blackhole {
			return true
		}
	}
	return false
}

// noteWithdrawal records that a router has lost its route. An attacker can add a
// route, but cannot take the owner's away.
func (d *detector) noteWithdrawal(s *subject, router rib.RouterID) {
	p, now := d.open(s), d.task.Now()
	hadOddRoute := func(c *openCase) bool {
		_, had := slices.BinarySearch(c.ever, router)
		return had
	}
	if slices.ContainsFunc(p.cases, hadOddRoute) {
		return
	}
	p.fell = now
	d.markDirty(s.row)
	for _, c := range p.cases {
		if seen := c.circumstances(); c.culprit != 0 && !seen.AfterWithdrawal && now.Sub(stream.Time(c.report.Start)) <= failoverAfter {
			seen.AfterWithdrawal = true
			d.touch(s.row, c)
		}
	}
}

// noteRivals brings up to date what can change while the odd routes stay.
func (d *detector) noteRivals(row rib.RowID, c *openCase) {
	if c.culprit == 0 || !c.report.Open {
		return
	}
	seen := c.circumstances()
	seen.Rivals = 0
	for router := range d.table.Routes(row) {
		if _, odd := slices.BinarySearch(c.holding, router.ID); !odd && !d.ignores(router) {
			seen.Rivals++
		}
	}
	seen.RoaValid = !seen.Aggregate && d.data.RPKI.Origin(d.table.Prefix(row), c.culprit) == rpki.Valid
}
