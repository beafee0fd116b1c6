package cause

import (
	"fmt"

	"github.com/needle-bgp/needle/internal/prose"
	"github.com/needle-bgp/needle/processors/internal/state"
	"github.com/needle-bgp/needle/schemas"
)

// Size is how much a finding touched.
type Size struct {
	Prefixes uint32
	Weight   float64
	Basis    schemas.Basis
}

// String writes "12,400 prefixes (4.8% of traffic)".
func (s Size) String() string { return s.of("") }

func (s Size) of(owner string) string {
	whole := "traffic"
	if s.Basis == schemas.Basis_BASIS_PREFIXES {
		whole = "the table"
	}
	return fmt.Sprintf("%s%s (%s of %s)", prose.Count(s.Prefixes, "prefix"), owner, prose.Percent(s.Weight), whole)
}

// Describe says what happened, as a clause with no full stop.
func Describe(f *state.Finding, size Size) string {
	lead := f.Leads[0]
	what := size.String()
	if origin := find(f, state.Subject_SUBJECT_ORIGIN, 0); origin.GetOriginAs() != 0 {
		what = size.of(fmt.Sprintf(" of AS%d", origin.OriginAs))
	}
	router, neighbour := lead.Router.Text(), lead.Neighbour.Text()
	switch f.Kind {
	case schemas.Kind_KIND_SESSION_RESET:
		return fmt.Sprintf("%s lost its session with %s, or nearly every route from it, and moved %s to %s", router, neighbour, what, otherEnds(f))
	case schemas.Kind_KIND_SESSION_RECOVERY:
		return fmt.Sprintf("%s gained a session with %s, or nearly every route from it, and moved %s there from %s", router, neighbour, what, otherEnds(f))
	case schemas.Kind_KIND_HOT_POTATO:
		return fmt.Sprintf("a hot-potato change moved %s between equally good exits: %s", what, listMoves(f))
	case schemas.Kind_KIND_OUTAGE:
		return what + behind(lead) + " became unreachable" + cover(f)
	case schemas.Kind_KIND_APPEARANCE:
		return what + behind(lead) + " became reachable"
	case schemas.Kind_KIND_TRANSIENT:
		return fmt.Sprintf("%s briefly moved %s away from %s", router, what, neighbour)
	case schemas.Kind_KIND_PATH_CHANGE:
		return "paths to " + what + " " + linkChange(f)
	case schemas.Kind_KIND_CHURN:
		if lead.Router != nil {
			return fmt.Sprintf("%s sent updates for %s that left their AS links as they were", router, what)
		}
		return what + " had updates that changed no router's neighbour"
	default:
		return describeShift(f, what)
	}
}

func describeShift(f *state.Finding, what string) string {
	lead := f.Leads[0]
	router, neighbour := lead.Router.Text(), lead.Neighbour.Text()
	switch {
	case lead.Subject == state.Subject_SUBJECT_NEIGHBOUR && lead.Direction == Left:
		return fmt.Sprintf("%s moved %s from %s to %s", router, what, neighbour, otherEnds(f))
	case lead.Subject == state.Subject_SUBJECT_NEIGHBOUR:
		return fmt.Sprintf("%s moved %s to %s from %s", router, what, neighbour, otherEnds(f))
	case lead.Subject == state.Subject_SUBJECT_ROUTER && lead.Direction == Left:
		return fmt.Sprintf("%s lost its routes to %s", router, what)
	case lead.Subject == state.Subject_SUBJECT_ROUTER:
		return fmt.Sprintf("%s gained routes to %s", router, what)
	}
	who := "one router each"
	if f.Routers > 1 {
		who = "up to " + prose.Count(f.Routers, "router")
	}
	if lead.Subject == state.Subject_SUBJECT_LINK {
		return fmt.Sprintf("paths to %s %s, which changed the neighbour at %s", what, linkChange(f), who)
	}
	return fmt.Sprintf("%s changed neighbour at %s", what, who)
}

// find returns the first lead on a subject, in a direction unless that is 0.
func find(f *state.Finding, subject state.Subject, direction int32) *state.Lead {
	for _, l := range f.Leads {
		if l.Subject == subject && (direction == 0 || l.Direction == direction) {
			return l
		}
	}
	return nil
}

func linkChange(f *state.Finding) string {
	left, taken := find(f, state.Subject_SUBJECT_LINK, Left), find(f, state.Subject_SUBJECT_LINK, Joined)
	switch {
	case taken == nil:
		return "left the link " + left.GetLink().Text()
	case left == nil:
		return "moved onto the link " + taken.Link.Text()
	}
	return "moved from the link " + left.Link.Text() + " to " + taken.Link.Text()
}

func behind(lead *state.Lead) string {
	switch {
	case lead.Link != nil:
		return " behind the link " + lead.Link.Text()
	case lead.Neighbour != nil && !lead.Neighbour.Internal:
		return " behind " + lead.Neighbour.Text()
	}
	return ""
}

func cover(f *state.Finding) string {
	switch f.Covered {
	case 0:
		return ", with no covering route"
	case f.Events:
		return ", though a covering route remains"
	}
	return fmt.Sprintf(", though a covering route remains for %s of them", prose.Percent(float64(f.Covered)/float64(f.Events)))
}

// mostly is the share from which one move stands for all.
const mostly = 0.95

// otherEnds lists where the lead's router took the prefixes, or had them from.
func otherEnds(f *state.Finding) string {
	lead := f.Leads[0]
	return listShares(f, "other neighbours", func(c *schemas.Cause) string {
		this, other := c.From, c.To
		if lead.Direction == Joined {
			this, other = other, this
		}
		if (suspect{router: c.Router, neighbour: this}).key() != KeyOf(lead) {
			return ""
		}
		return other.Text()
	})
}

func listMoves(f *state.Finding) string {
	return listShares(f, "others", func(c *schemas.Cause) string {
		return fmt.Sprintf("at %s from %s to %s", c.Router.Text(), c.From.Text(), c.To.Text())
	})
}

// listShares names the leading causes that have a name, with their shares.
func listShares(f *state.Finding, rest string, name func(*schemas.Cause) string) string {
	const most, least = 3, 0.02
	var items []string
	var total float64
	for _, c := range f.Causes {
		text := name(c)
		if text == "" || c.Share < least || len(items) == most {
			continue
		}
		if c.Share >= mostly && len(items) == 0 {
			return text
		}
		items, total = append(items, text+" ["+prose.Percent(c.Share)+"]"), total+c.Share
	}
	if total < mostly {
		items = append(items, rest)
	}
	return prose.List(items)
}
