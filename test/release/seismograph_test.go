package release

import (
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"
)

// counters returns minute counters from some day on. One minute has a surge.
func counters(day, minutes, surge int) string {
	random := rand.New(rand.NewPCG(uint64(day), 0))
	csv := []string{"minute,updates,announcements,withdrawals"}
	for i := range minutes {
		announced, withdrawn := 900+random.IntN(200), 90+random.IntN(20)
		if i == surge {
			announced, withdrawn = 50*announced, 50*withdrawn
		}
		minute := time.Date(2025, time.March, day, 0, i, 0, 0, time.UTC).Format(time.RFC3339)
		csv = append(csv, fmt.Sprintf("%s,%d,%d,%d", minute, announced+withdrawn, announced, withdrawn))
	}
	return strings.Join(csv, "\n") + "\n"
}

var scoreLine = regexp.MustCompile(`(?m)^2025-.*,.*$`)

// scores has too few minutes to learn from, so only the profile can score them.
func (n needle) scores(s set) []string {
	in := func(name string) string { return filepath.Join(s.dir, "seismograph", name) }
	return scoreLine.FindAllString(n.Needle("seismograph", "--profile", in("profile.json"), in("bins.csv")).Succeed(), -1)
}

func writeProfile(_ *testing.T, s set, n needle) {
	n.Needle("seismograph", "--save-profile", filepath.Join(n.dir, "profile.json"), n.file("training.csv", counters(1, 2*24*60, -1))).Succeed()
	s.keep("seismograph", n.dir, "profile.json")
	s.write("seismograph/bins.csv", []byte(counters(3, 8, 4)))
	s.writeList("seismograph/scores.txt", n.scores(s))
}

func TestProfileGivesTheSameScores(t *testing.T) {
	forEachSet(t, func(t *testing.T, s set) {
		got := strings.Join(today(t).scores(s), "\n")
		for _, want := range s.list("seismograph/scores.txt") {
			if !strings.Contains(got, want) { // Columns may follow.
				t.Errorf("the release scored %s, and the scores are now:\n%s", want, got)
			}
		}
	})
}
