package alerts

import (
	"cmp"
	"fmt"
	"math"
	"slices"
)

// clue is one piece of evidence. Its points are log-odds: positive towards an
// attack or a mistake, and negative towards a lawful change.
type clue struct {
	points float64
	text   string
}

// evidence adds clues up to a confidence. No single clue decides.
type evidence struct {
	// prior is the points that a change of its kind starts with.
	prior float64
	clues []clue
}

// add notes a clue if it holds, and reports whether it did.
func (e *evidence) add(holds bool, points float64, format string, args ...any) bool {
	if holds {
		e.clues = append(e.clues, clue{points, fmt.Sprintf(format, args...)})
	}
	return holds
}

func (e *evidence) points() float64 {
	sum := e.prior
	for _, c := range e.clues {
		sum += c.points
	}
	return sum
}

// pointsScale is how many points multiply the odds by e. It leaves room near 100
// to tell a strong case from an overwhelming one.
const pointsScale = 2

// confidence is from 0 to 100, and is 50 at no points.
func (e *evidence) confidence() uint32 {
	return uint32(math.Round(100 / (1 + math.Exp(-e.points()/pointsScale))))
}

// sentences lists the evidence for and then that against, the weightiest first.
func (e *evidence) sentences() []string {
	var pro, con []string
	byWeight := func(a, b clue) int { return cmp.Compare(math.Abs(b.points), math.Abs(a.points)) }
	for _, c := range slices.SortedStableFunc(slices.Values(e.clues), byWeight) {
		if c.points < 0 {
			con = append(con, "Against: "+c.text+".")
		} else {
			pro = append(pro, "For: "+c.text+".")
		}
	}
	return append(pro, con...)
}
