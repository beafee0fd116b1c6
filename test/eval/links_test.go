package eval_test

import (
	"fmt"
	"math"
	"slices"
	"testing"

	"github.com/needle-bgp/needle/internal/refdata/asgraph"
	"github.com/needle-bgp/needle/internal/refdata/asorg"
	"github.com/needle-bgp/needle/internal/refdata/asrel"
	"github.com/needle-bgp/needle/internal/testenv"
	"github.com/needle-bgp/needle/internal/testenv/linkdraw"
)

// TestLinkPlausibility shows hidden and forged links as new, between ASes whose
// links the weights were not fitted on.
func TestLinkPlausibility(t *testing.T) {
	long(t)
	trial, orgs := drawLinks(t, "20260401.as-rel2.txt.bz2", "20211001")
	s := scoreLinks(&asgraph.Graph{Relations: trial.Known, Orgs: orgs}, trial)
	printLinksBySize(t, trial, s)

	old, oldOrgs := drawLinks(t, "20131101.as-rel.txt.bz2", "20080402")
	sparse := func(orgs *asorg.Registry) *asgraph.Graph {
		g := &asgraph.Graph{Orgs: orgs}
		for _, l := range linkdraw.Sparse(old.Known, 1) {
			g.Add(l.Near, l.Far)
		}
		return g
	}
	byDegree := func(score func(near, far float64) float64) linkScores {
		return scoreTrial(trial, func(l linkdraw.Link) float64 {
			return score(float64(linkdraw.Degree(trial.Known, l.Near)), float64(linkdraw.Degree(trial.Known, l.Far)))
		})
	}
	rows := [][]string{{"Score", "AUC", "Forged above 0", "Real above 0", "Forged at 1% of real", "at 3%", "at 5%", "at 10%"}}
	add := func(name string, s linkScores, hasThreshold bool) {
		row := []string{name, fmt.Sprintf("%.3f", s.auc()), "", ""}
		if hasThreshold {
			row[2], row[3] = linkPercent(shareAbove(s.forged, 0)), linkPercent(shareAbove(s.real, 0))
		}
		for _, falseAlarms := range []float64{0.01, 0.03, 0.05, 0.1} {
			row = append(row, linkPercent(s.recallAt(falseAlarms)))
		}
		rows = append(rows, row)
	}
	add("2026", s, true)
	add("2026, no organisations", scoreLinks(&asgraph.Graph{Relations: trial.Known}, trial), true)
	add("2013", scoreLinks(&asgraph.Graph{Relations: old.Known, Orgs: oldOrgs}, old), true)
	add("2013, sparse", scoreLinks(sparse(oldOrgs), old), true)
	add("2013, sparse, no organisations", scoreLinks(sparse(nil), old), true)
	var bias float64
	for _, rival := range []struct {
		name  string
		score func(near, far float64) float64
	}{
		{"near degree", func(near, _ float64) float64 { return -near }},
		{"far degree", func(_, far float64) float64 { return -far }},
		{"product of degrees", func(near, far float64) float64 { return -near * far }},
		{"ratio of degrees", func(near, far float64) float64 { return far / near }},
	} {
		scores := byDegree(rival.score)
		add("2026, "+rival.name+" alone", scores, false)
		bias = max(bias, math.Abs(scores.auc()-0.5))
	}
	printTable(t, "Forged links against hidden real ones", rows...)

	forged, genuine := shareAbove(s.forged, 0), shareAbove(s.real, 0)
	target(t, bias <= 0.02, "degree alone has an AUC within %.3f of chance (at most 0.02)", bias)
	target(t, forged >= 0.9, "%s of %d forged links are flagged (at least 90%%)", linkPercent(forged), len(s.forged))
	target(t, genuine <= 0.03, "%s of %d real links are flagged (at most 3%%)", linkPercent(genuine), len(s.real))
}

func drawLinks(t *testing.T, relationsFile, orgsDate string) (linkdraw.Trial, *asorg.Registry) {
	t.Helper()
	relations, err := asrel.Read(testenv.Data(t, "asrel/"+relationsFile))
	if err != nil {
		t.Fatal(err)
	}
	orgs, err := asorg.Read(testenv.Data(t, "meta/"+orgsDate+".as-org2info.jsonl.gz"))
	if err != nil {
		t.Fatal(err)
	}
	return linkdraw.Draw(t, relations, 1000, 1, linkdraw.ForEvaluation), orgs
}

// linkScores has a score for each link of a trial. Higher means forged.
type linkScores struct{ real, forged []float64 }

func scoreTrial(trial linkdraw.Trial, score func(linkdraw.Link) float64) (s linkScores) {
	for i := range trial.Real {
		s.real, s.forged = append(s.real, score(trial.Real[i])), append(s.forged, score(trial.Forged[i]))
	}
	return s
}

// scoreLinks takes a link within an organisation for real, whichever kind it is.
func scoreLinks(g *asgraph.Graph, trial linkdraw.Trial) linkScores {
	return scoreTrial(trial, func(l linkdraw.Link) (sum float64) {
		if g.Orgs.Tie(l.Near, l.Far) != asorg.Unrelated {
			return math.Inf(-1)
		}
		for _, r := range g.Plausibility(l.Near, l.Far) {
			sum += r.Points
		}
		return math.Round(10*sum) / 10 // Tenths that cancel must sum to 0.
	})
}

// auc is the chance that a forged link scores higher than a real one.
func (s linkScores) auc() float64 {
	var wins float64
	for _, forged := range s.forged {
		for _, genuine := range s.real {
			if forged > genuine {
				wins++
			} else if forged == genuine {
				wins += 0.5
			}
		}
	}
	return wins / float64(len(s.forged)*len(s.real))
}

// recallAt sets the threshold that flags at most a given share of the real links.
func (s linkScores) recallAt(falseAlarms float64) float64 {
	sorted := slices.Sorted(slices.Values(s.real))
	return shareAbove(s.forged, sorted[len(sorted)-1-int(falseAlarms*float64(len(sorted)))])
}

func shareAbove(scores []float64, threshold float64) float64 {
	above := slices.DeleteFunc(slices.Clone(scores), func(score float64) bool { return score <= threshold })
	return float64(len(above)) / float64(len(scores))
}

func linkPercent(share float64) string { return fmt.Sprintf("%.1f%%", 100*share) }

// printLinksBySize puts each forged link in the row of the real one that it matches.
func printLinksBySize(t *testing.T, trial linkdraw.Trial, s linkScores) {
	t.Helper()
	var strata [len(linkdraw.Classes)][len(linkdraw.Classes)]linkScores
	for i, l := range trial.Real {
		x, y := linkdraw.Class(linkdraw.Degree(trial.Known, l.Near)), linkdraw.Class(linkdraw.Degree(trial.Known, l.Far))
		stratum := &strata[min(x, y)][max(x, y)]
		stratum.real, stratum.forged = append(stratum.real, s.real[i]), append(stratum.forged, s.forged[i])
	}
	rows := [][]string{{"Smaller degree from", "Larger from", "Links of each kind", "Forged flagged", "Real flagged"}}
	for x := range strata {
		for y, stratum := range strata[x] {
			if len(stratum.real) > 0 {
				rows = append(rows, []string{
					fmt.Sprint(linkdraw.Classes[x]), fmt.Sprint(linkdraw.Classes[y]), fmt.Sprint(len(stratum.real)),
					linkPercent(shareAbove(stratum.forged, 0)), linkPercent(shareAbove(stratum.real, 0)),
				})
			}
		}
	}
	printTable(t, "New links of the 2026 graph, by the sizes of their ends", rows...)
}
