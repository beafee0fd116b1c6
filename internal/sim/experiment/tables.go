package experiment

import (
	"fmt"

	"github.com/needle-bgp/needle/internal/sim"
)

// ScoreHeadings are the columns of [Score.Cells].
func ScoreHeadings() []string {
	return []string{"Change", "Trials", "Successful", "Up to 5%: missed", "Over 5%: missed", "All: missed", "Alerted", "Attacker first", "Dropping: told, mistaken"}
}

// Cells is a row of a table.
func (s Score) Cells(kind sim.Change) []string {
	all := s.Small.Plus(s.Large)
	if kind == sim.Lawful {
		return []string{string(kind), fmt.Sprint(s.Trials), "-", "-", "-", "-", fmt.Sprint(s.Alerted), "-", "-"}
	}
	return []string{
		string(kind), fmt.Sprint(s.Trials), fmt.Sprintf("%d (%.1f%%)", all.Trials, 100*float64(all.Trials)/float64(s.Trials)),
		s.Small.String(), s.Large.String(), all.String(), fmt.Sprint(s.Alerted), fmt.Sprint(s.Named),
		fmt.Sprintf("%d: %d, %d", s.Dropping, s.Blackholes, s.Mistaken),
	}
}

func (c Count) String() string {
	return fmt.Sprintf("%d/%d (%.2f%%)", c.Trials-c.Detected, c.Trials, 100*c.Missed())
}

// AlarmHeadings are the columns of [Alarms.Cells].
func AlarmHeadings() []string {
	return []string{"Suppression", "Detections", "Lawful changes", "Undetermined", "Alerts"}
}

// Rate is the share of detections that were undetermined.
func (a Alarms) Rate() float64 { return float64(a.Undetermined) / float64(max(a.Detections, 1)) }

// Cells is a row of a table.
func (a Alarms) Cells(suppress bool) []string {
	return []string{
		map[bool]string{true: "on", false: "off"}[suppress], fmt.Sprint(a.Detections), fmt.Sprint(a.LawfulChanges),
		fmt.Sprintf("%d (%.2f%%)", a.Undetermined, 100*a.Rate()), fmt.Sprint(a.Alerts),
	}
}
