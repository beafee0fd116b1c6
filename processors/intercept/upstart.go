package intercept

import (
	"cmp"
	"math"
	"slices"
)

// degree counts the paths that enter and leave an AS (section 3.3.1).
type degree struct{ in, out int }

// graph is the paths of one round to one target.
type graph map[uint32]degree

// add counts a path. With once, an AS that it crosses twice counts once: such
// loops come of load balancing. Only ASes that pass the filter are counted.
func (g graph) add(path []uint32, once bool, filter func(at int) bool) {
	first := slices.IndexFunc(path, func(as uint32) bool { return as != silent })
	end := len(path)
	for end > 0 && path[end-1] == silent {
		end--
	}
	for i, as := range path {
		if as == silent || once && slices.Contains(path[:i], as) || filter != nil && !filter(i) {
			continue
		}
		d := g[as]
		if i > first {
			d.in++
		}
		if i < end-1 {
			d.out++
		}
		g[as] = d
	}
}

// thresholds returns the rich ASes, and how far a poor and a rich one must rise
// (equations 1 and 2). ASes that no path enters are not ranked.
func (g graph) thresholds(cfg Config) (rich []uint32, forPoor, forRich float64) {
	type rank struct {
		as uint32
		in int
	}
	ranks := make([]rank, 0, len(g))
	for as, d := range g {
		if d.in > 0 {
			ranks = append(ranks, rank{as, d.in})
		}
	}
	if len(ranks) == 0 {
		return nil, math.Inf(1), math.Inf(1)
	}
	slices.SortFunc(ranks, func(a, b rank) int { return cmp.Or(cmp.Compare(b.in, a.in), cmp.Compare(a.as, b.as)) })
	const rounding = 1e-9 // 0.2 * 15 is above 3
	n, sum := max(int(math.Ceil(cfg.Rich*float64(len(ranks))-rounding)), 1), 0
	for _, r := range ranks[:n] {
		rich, sum = append(rich, r.as), sum+r.in
	}
	if forRich = float64(sum) / float64(n); cfg.Threshold == "median" {
		forRich = float64(ranks[(n-1)/2].in+ranks[n/2].in) / 2
	}
	return rich, float64(ranks[n-1].in), forRich
}

// upstarts applies equations 3 and 4. Sinks are the ASes that meet them for the
// in-degree alone, as one that drops what it attracts does.
func upstarts(cfg Config, before, after graph) (upstarts, sinks []uint32) {
	rich, forPoor, forRich := before.thresholds(cfg)
	for as, d := range after {
		was, threshold := before[as], forPoor
		if d.in > was.in && slices.Contains(rich, as) {
			threshold = forRich
		}
		switch {
		case float64(d.in-was.in) < threshold:
		case float64(d.out-was.out) < threshold:
			sinks = insert(sinks, as)
		default:
			upstarts = insert(upstarts, as)
		}
	}
	return upstarts, sinks
}

// hidden reports whether the AS at path[at] fits into silent hops of another path:
// the known ASes around it have only silence between them there, and enough.
func hidden(path []uint32, at int, other []uint32) bool {
	from, to, unseen := -1, len(other), 0
	for i, as := range path {
		if as == silent {
			continue
		}
		place := slices.Index(other, as)
		if place < 0 {
			unseen++
			continue
		}
		if i >= at {
			to = place
			break
		}
		from, unseen = place, 0
	}
	return to-from-1 >= unseen && !slices.ContainsFunc(other[from+1:to], func(as uint32) bool { return as != silent })
}

// spoken returns a path without its silent hops.
func spoken(path []uint32) []uint32 {
	return slices.DeleteFunc(slices.Clone(path), func(as uint32) bool { return as == silent })
}

func crossesAny(path, ases []uint32) bool {
	return slices.ContainsFunc(path, func(as uint32) bool { return slices.Contains(ases, as) })
}
