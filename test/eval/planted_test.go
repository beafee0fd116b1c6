package eval_test

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/needle-bgp/needle/schemas"
)

// planting is some simulated attacks, with the alerts of the run that had them.
type planting struct {
	attacks []*attack
	log     alertLog
}

// plantedPass plants attacks in the second day, half on listed prefixes and half on
// others.
var plantedPass = shared(func(t *testing.T) planting {
	const perKind = 40
	plan := newPlanner(firstDay(t), 1)
	var attacks []*attack
	var planted []timedUpdate
	var list strings.Builder
	for i := range 2 * perKind * len(attackKinds) {
		a := plan.draw(attackKinds[i%len(attackKinds)])
		a.watched, a.start = i/len(attackKinds)%2 == 0, secondDay.from.Add(time.Duration(i)*200*time.Second)
		attacks, planted = append(attacks, a), append(planted, plan.updates(a)...)
		if a.watched {
			fmt.Fprintf(&list, "%s:\n  asn: %d\n", a.owned, a.victim)
		}
	}
	slices.SortStableFunc(planted, func(a, b timedUpdate) int { return cmp.Compare(a.at, b.at) })

	cfg := settingsAt(t, secondDay.from, list.String())
	cfg.Anomalies.All = true
	return planting{attacks, judgeRoutes(t, cfg, find(t, twoDays), planted...)}
})

type score struct {
	attacks int
	// delays has one entry for each attack that was detected.
	delays []time.Duration
	// named counts the attacks whose attacker was the first suspect.
	named int
}

// score counts an attack as detected if, while it lasted, an alert came that is
// grave enough, has the attacker among its suspects, and is about that prefix or AS.
func (p planting) score(watched bool, grave condition, kinds ...string) (s score) {
	for _, at := range p.attacks {
		if at.watched != watched || !slices.Contains(kinds, at.kind) {
			continue
		}
		s.attacks++
		prefix := at.prefix.String()
		hits := p.log.raised(period{at.start, at.start.Add(attackLasts) + 1}, grave, func(a *schemas.Alert) bool {
			return a.Prefix == prefix && slices.Contains(a.Suspects, at.attacker) || a.Prefix == "" && firstSuspect(a) == at.attacker
		})
		if len(hits) == 0 {
			continue
		}
		first := slices.MinFunc(hits, func(a, b timedAlert) int { return cmp.Compare(a.at, b.at) })
		s.delays = append(s.delays, first.at.Sub(at.start))
		if firstSuspect(first.Alert) == at.attacker {
			s.named++
		}
	}
	return s
}

func (s score) percent() float64 { return 100 * float64(len(s.delays)) / float64(s.attacks) }

func (s score) median() string {
	if len(s.delays) == 0 {
		return "-"
	}
	return slices.Sorted(slices.Values(s.delays))[len(s.delays)/2].Round(time.Second).String()
}

func TestPlantedAttacks(t *testing.T) {
	long(t)
	p := plantedPass(t)
	table := func(title string, watched bool) {
		rows := [][]string{{"kind", "attacks", "detected", "named first", "median delay"}}
		for _, kind := range attackKinds {
			s := p.score(watched, pages, kind)
			rows = append(rows, []string{kind, fmt.Sprint(s.attacks), fmt.Sprint(len(s.delays)), fmt.Sprint(s.named), s.median()})
		}
		printTable(t, title, rows...)
	}
	table("Simulated attacks in real RouteViews updates, on listed prefixes", true)
	table("The same on prefixes with no list and no table dump", false)

	listed := p.score(true, pages, attackKinds...)
	target(t, listed.percent() >= 95, "%.1f%% of %d attacks on listed prefixes were detected (at least 95%%)", listed.percent(), listed.attacks)
	for _, kind := range []string{forgedOrigin, routeLeak} {
		s := p.score(false, pages, kind)
		target(t, s.percent() >= 60, "%s: %.1f%% of %d on unlisted prefixes were detected (at least 60%%)", kind, s.percent(), s.attacks)
	}
}

// TestRecallAgainstNoise shows what each confidence would find on unlisted space,
// and how many alerts it would raise on a day with nothing planted.
func TestRecallAgainstNoise(t *testing.T) {
	long(t)
	clean, planted, attacks := unlistedPass(t), plantedPass(t), realAttacks(t)
	rows := [][]string{slices.Concat([]string{"confidence", "alerts a day", "real attacks"}, attackKinds, []string{"all planted"})}
	var noise []int
	for confidence := uint32(50); confidence <= 90; confidence += 10 {
		grave, found := reaches(confidence), 0
		for _, a := range attacks {
			found += min(len(a.unlisted.raised(always, isAboutRoutes, grave, names(a.prefix))), 1)
		}
		alerts := len(clean.raised(secondDay, isAboutRoutes, grave))
		row := []string{fmt.Sprint(confidence), fmt.Sprint(alerts), fmt.Sprintf("%d of %d", found, len(attacks))}
		for _, kind := range attackKinds {
			row = append(row, fmt.Sprintf("%.0f%%", planted.score(false, grave, kind).percent()))
		}
		rows = append(rows, append(row, fmt.Sprintf("%.0f%%", planted.score(false, grave, attackKinds...).percent())))
		noise = append(noise, alerts)
	}
	printTable(t, "Recall on unlisted space against alerts about routes on 24 February", rows...)
	most, least := noise[0], noise[len(noise)-1]
	target(t, least < most, "raising the confidence from 50 to 90 takes the alerts from %d to %d (fewer)", most, least)
}
