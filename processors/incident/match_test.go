package incident_test

import (
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/testenv/scenario"
)

func TestARecoveryJoinsItsIncidentWithinTheMemory(t *testing.T) {
	for pause, want := range map[time.Duration]int{6 * time.Hour: 1, 6*time.Hour + time.Second: 2} {
		n := collector(t)
		announce(n, time.Hour, secondAS, 0, 200)
		announce(n, time.Hour+pause, firstAS, 0, 200)
		if got := closedIncidents(n.Finish()); len(got) != want {
			t.Errorf("%v apart: got %d incidents, want %d", pause, len(got), want)
		}
	}
}

func TestARecoveryIsThreeQuartersOfThePrefixes(t *testing.T) {
	for back, recovered := range map[int]bool{150: true, 149: false} {
		n := collector(t)
		announce(n, time.Hour, secondAS, 0, 200)
		announce(n, 2*time.Hour, firstAS, 0, back)
		if got := closedIncidents(n.Finish()); len(got) != 1 || (got[0].Recovered != 0) != recovered {
			t.Errorf("%d of 200 came back: got %v", back, got)
		}
	}
}

func TestBackgroundNoiseDoesNotProlongAnIncident(t *testing.T) {
	for stragglers, lasts := range map[int]time.Duration{1: 0, 10: 4 * time.Minute} {
		n := collector(t)
		announce(n, time.Hour, secondAS, 0, 200)
		announce(n, time.Hour+4*time.Minute, secondAS, 200, 200+stragglers)
		if got := closedIncidents(n.Finish()); len(got) != 1 || got[0].End-got[0].Start != lasts.Microseconds() {
			t.Errorf("with %d more prefixes: got %v, want one incident of %v", stragglers, got, lasts)
		}
	}
}

func TestLosingABackupIsNewsOnlyAfterAnHour(t *testing.T) {
	const backupAS = 64512
	for pause, want := range map[time.Duration]int{time.Hour: 1, time.Hour + time.Second: 2} {
		n := collector(t)
		announce(n, time.Hour, backupAS, 0, 200)
		announce(n, time.Hour+pause, firstAS, 0, 200)
		if got := closedIncidents(n.Finish()); len(got) != want {
			t.Errorf("after %v: got %d incidents, want %d", pause, len(got), want)
		}
	}
}

func TestOneRoutersShiftsJoinWhenTheyBeginTogether(t *testing.T) {
	for pause, want := range map[time.Duration]int{90 * time.Second: 1, 91 * time.Second: 2} {
		n := collector(t)
		announce(n, time.Hour, 64512, 0, 200)
		n.Wait(pause)
		n.All().AnnounceAll(scenario.Path(64513, 64521).For(tableSize, tableSize+200))
		if got := closedIncidents(n.Finish()); len(got) != want {
			t.Errorf("%v apart: got %d incidents, want %d", pause, len(got), want)
		}
	}
}
