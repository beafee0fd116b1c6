package lifeguard

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
)

// Direction is the way in which packets are lost. Forward is towards the target.
type Direction string

// The directions. The values are stored.
const (
	Forward          Direction = "forward"
	Reverse          Direction = "reverse"
	Both             Direction = "both"
	UnknownDirection Direction = "unknown"
)

// Extent says whether other agents still reach the target.
type Extent string

// The extents. The values are stored.
const (
	Partial       Extent = "partial"
	Total         Extent = "total"
	UnknownExtent Extent = "unknown"
)

// Diagnosis is where an outage lies, and why that is believed.
type Diagnosis struct {
	Extent    Extent
	Direction Direction
	// TargetAS holds the target. AS is blamed, or is 0.
	TargetAS, AS uint32
	// Link has two ASes, in the failing direction, if the fault may lie between them.
	Link []uint32
	// TracerouteAS is where a plain traceroute ends.
	TracerouteAS uint32
	// Failing is the path that packets took before, and Working the one that they
	// take in the other direction.
	Failing, Working ASPath
	// Evidence and Undetermined hold sentences.
	Evidence, Undetermined []string
	// Probes counts packets.
	Probes int
}

type isolation struct {
	*inquiry
	d Diagnosis
}

func (s *isolation) saw(format string, args ...any) {
	s.d.Evidence = append(s.d.Evidence, fmt.Sprintf(format, args...))
}

func (s *isolation) doubt(format string, args ...any) {
	s.d.Undetermined = append(s.d.Undetermined, fmt.Sprintf(format, args...))
}

func (s *isolation) name(hop netip.Addr) string {
	if as := s.AS(hop); as != 0 {
		return fmt.Sprintf("%s (AS%d)", hop, as)
	}
	return hop.String()
}

// Isolate locates an outage (section 4.1), taking it to have a single cause.
func (l *Locator) Isolate(ctx context.Context, pair Pair) Diagnosis {
	s := &isolation{inquiry: l.inquire(ctx, pair), d: Diagnosis{TargetAS: l.AS(pair.Target)}}
	plain := s.trace(Probe{From: s.Source.Name, To: s.Target})
	reached := append([]netip.Addr{s.Source.Address}, plain.Hops...)
	for len(reached) > 1 && l.AS(reached[len(reached)-1]) == 0 {
		reached = reached[:len(reached)-1]
	}
	traced := len(s.refused) == 0
	if traced {
		s.d.TracerouteAS = l.AS(reached[len(reached)-1])
	}
	s.findExtent()
	receiver := s.findDirection()
	switch {
	case plain.Reached:
		s.d.Direction = UnknownDirection
		s.doubt("A traceroute reached the target, so the loss has ended or takes only some packets.")
	case s.d.Direction == Reverse:
		if route := s.trace(s.outward(receiver)); route.Reached {
			s.d.Working = l.asPath(newPath(s.Now(), s.Source.Address, route.Hops, s.Target).Hops)
			reached = append(reached, route.Hops...)
		}
		s.blameReverse(reached)
	case s.d.Direction == Both && len(s.reversePaths()) > 0:
		s.blameReverse(nil)
	case s.d.Direction != UnknownDirection && traced:
		if s.d.Direction == Forward {
			s.d.Working = l.asPath(s.measureReverse().Hops)
		}
		s.blameForward(reached)
	}
	if len(s.refused) > 0 {
		s.doubt("Some probes could not be made (%d). The first: %v.", len(s.refused), s.refused[0])
	}
	s.d.Probes = s.packets
	return s.d
}

func (s *isolation) findExtent() {
	s.d.Extent = UnknownExtent
	for _, h := range s.helpers {
		if h.Address == s.Target {
			continue
		}
		switch s.ping(Probe{From: h.Name, To: s.Target}) {
		case answered:
			s.d.Extent = Partial
			s.saw("%s still reaches the target.", h.Name)
			return
		case lost:
			s.d.Extent = Total
		case unsent:
		}
	}
}

// findDirection returns the agent that heard the target answer the source, if any.
func (s *isolation) findDirection() (receiver Agent) {
	// try returns the first helper with which a probe works. Failing that, it says
	// whether any such probe is known to pass the filters.
	try := func(probe func(Agent) Probe) (helper Agent, works, trusted bool) {
		for _, h := range s.helpers {
			if probe(h).As == h.Name && h.Address == s.Target {
				continue // No host answers its own address.
			}
			r := s.ping(probe(h))
			if r == answered {
				return h, true, true
			}
			trusted = trusted || r == lost && s.Atlas.canSpoof(probe(h))
		}
		return Agent{}, false, trusted
	}
	receiver, out, outTrusted := try(s.outward)
	sender, back, backTrusted := try(s.homeward)
	if out {
		s.saw("Pings from %s with the address of %s are answered, so the forward path works.", s.Source.Name, receiver.Name)
	}
	if back {
		s.saw("Pings from %s with the address of %s are answered, so the reverse path works.", sender.Name, s.Source.Name)
	}
	s.d.Direction = UnknownDirection
	switch {
	case out && back:
		s.doubt("Each direction works alone, so the loss has ended or depends on both addresses.")
	case out:
		s.d.Direction = Reverse
	case back:
		s.d.Direction = Forward
	case len(s.helpers) == 0:
		s.doubt("The direction and the AS at fault: there is no other agent to lend its address.")
	case s.d.Extent == Total:
		s.doubt("The direction and the AS at fault: no agent reaches the target, which may itself be down.")
	case outTrusted && backTrusted:
		s.d.Direction = Both
		s.saw("Pings with another agent's address used to pass each way, and now pass neither.")
	default:
		s.doubt("The direction and the AS at fault: pings with another agent's address go unanswered, and may be filtered, since they were not seen to pass both ways before.")
	}
	return receiver
}

// blameForward takes the hops that a traceroute reached. The fault lies between
// the last of them and the next that used to answer.
func (s *isolation) blameForward(reached []netip.Addr) {
	last := reached[len(reached)-1]
	for _, p := range s.forwardPaths() {
		if from := slices.Index(p.Hops, last); from >= 0 && from < len(p.Hops)-1 {
			to := from + 1
			for to < len(p.Hops)-1 && s.AS(p.Hops[to]) == 0 {
				to++
			}
			s.saw("Packets get as far as %s. They used to go on to %s.", s.name(last), s.name(p.Hops[to]))
			s.blame(p.Hops, from, to)
			return
		}
	}
	s.d.AS, s.d.Failing = s.d.TracerouteAS, s.asPath(reached)
	s.saw("Packets get as far as %s.", s.name(last))
	s.doubt("Where that hop sends them: the atlas has no path through it.")
}

// cutOff reports whether a hop that answers pings cannot answer the source.
func (s *isolation) cutOff(hop netip.Addr) bool {
	ever, tried := s.Atlas.everAnswered(hop)
	return hop.IsValid() && (ever || !tried) && s.ping(Probe{From: s.Source.Name, To: hop}) == lost && (ever || s.witness(hop) != "")
}

// witness names another agent that a hop answers.
func (s *isolation) witness(hop netip.Addr) string {
	for _, h := range s.helpers {
		if h.Address != hop && s.ping(Probe{From: h.Name, To: hop}) == answered {
			return h.Name
		}
	}
	return ""
}

// horizon returns the farthest hop of a reverse path that still reaches the
// source, and the nearest beyond it that is known not to. It fails if the answer
// would rest on hops that were not measured.
func (s *isolation) horizon(p path) (dead, alive int, found bool) {
	for alive = 1; alive < len(p.Hops)-1; alive++ {
		hop := p.Hops[alive]
		if ever, tried := s.Atlas.everAnswered(hop); !hop.IsValid() || tried && !ever {
			continue
		}
		switch s.ping(Probe{From: s.Source.Name, To: hop}) {
		case answered:
			return dead, alive, true
		case unsent:
			return 0, 0, false
		case lost:
			if s.cutOff(hop) {
				dead = alive
			}
		}
	}
	return dead, alive, !p.Partial
}

// blameReverse takes the hops of the forward path, as further routers to ask.
func (s *isolation) blameReverse(forward []netip.Addr) {
	paths := s.reversePaths()
	if len(paths) == 0 {
		s.doubt("The AS at fault: the atlas has no path from the target. An agent there, Record Route or an imported traceroute would give one.")
		return
	}
	for _, p := range paths {
		dead, alive, found := s.horizon(p)
		if !found {
			continue
		}
		if s.d.AS != 0 {
			if other := s.AS(p.Hops[dead]); other != s.d.AS && other != s.d.TargetAS {
				s.doubt("Whether the target had gone back to an older path, which is cut at %s.", s.name(p.Hops[dead]))
			}
			continue
		}
		s.saw("On the path back, %s still reaches %s and %s does not.", s.name(p.Hops[alive]), s.Source.Name, s.name(p.Hops[dead]))
		if name := s.witness(p.Hops[dead]); name != "" {
			s.saw("%s answers %s, so it is up.", p.Hops[dead], name)
		}
		// Where hops are silent, another router of the same AS can speak for them.
		for i := alive - 1; i > dead; i-- {
			as := s.AS(p.Hops[i])
			if j := slices.IndexFunc(forward, func(hop netip.Addr) bool { return as != 0 && s.AS(hop) == as && s.cutOff(hop) }); j >= 0 {
				s.saw("%s, on the forward path, cannot reach %s either.", s.name(forward[j]), s.Source.Name)
				dead = i
			}
		}
		s.blame(p.Hops, dead, alive)
	}
	if s.d.AS == 0 {
		s.doubt("The AS at fault: too little of the path back is known, or could be probed.")
	}
}

// blame names an AS, given that packets reach hops[from] and not hops[to]. Each
// hop from the one up to the other is as likely to drop them, and one of unknown AS
// is shared between its neighbours.
func (s *isolation) blame(hops []netip.Addr, from, to int) {
	nearest := func(i, step int) uint32 {
		for ; i >= 0 && i < len(hops); i += step {
			if as := s.AS(hops[i]); as != 0 {
				return as
			}
		}
		return 0
	}
	var suspects []uint32
	votes := map[uint32]int{}
	for i := from; i < to; i++ {
		for _, as := range []uint32{nearest(i, -1), nearest(i, 1)} {
			suspects = append(suspects, as)
			votes[as]++
		}
	}
	before, after := nearest(from, -1), nearest(to, 1)
	// The ASes at the ends cannot be avoided, but a link of theirs can, by avoiding
	// the AS on its other side.
	suspects = slices.DeleteFunc(slices.Compact(append(suspects, after)), func(as uint32) bool {
		return as == 0 || as == s.d.TargetAS || as == s.AS(s.Source.Address)
	})
	s.d.Failing = s.asPath(hops)
	switch {
	case len(suspects) > 0:
		s.d.AS = slices.MaxFunc(suspects, func(a, b uint32) int { return votes[a] - votes[b] })
	case to-from == 1 || before == after:
		s.d.AS = before
	}
	if i := slices.Index(s.d.Failing, s.d.AS); s.d.AS == after && before != after && i > 0 && s.d.Failing[i-1] != 0 {
		s.d.Link = []uint32{s.d.Failing[i-1], after}
	} else if s.d.AS != after && s.d.AS != 0 && i+1 < len(s.d.Failing) && s.d.Failing[i+1] != 0 {
		s.d.Link = []uint32{s.d.AS, s.d.Failing[i+1]}
	}
	if to-from > 1 && before != after {
		s.doubt("Which side of the border the fault is on: the hops between AS%d and AS%d are silent (%d).", before, after, to-from-1)
	}
}
