package eval_test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/needle-bgp/needle/internal/protocol/bgp"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
)

// The one attack that is known on 24 February 2008.
const (
	youTube, youTubePrefix   = 36561, "208.65.152.0/22"
	hijacker, hijackedPrefix = 17557, "208.65.153.0/24"
)

const listedNetworks = 300

// drawList lists the prefixes of some networks, each with every origin that it had.
// A prefix's group names the networks that it was drawn for, joined by "+".
func drawList(origins map[netip.Prefix][]uint32, seed uint64) string {
	prefixes := map[uint32][]netip.Prefix{}
	for prefix, ases := range origins {
		for _, as := range ases {
			prefixes[as] = append(prefixes[as], prefix)
		}
	}
	networks := slices.DeleteFunc(slices.Sorted(maps.Keys(prefixes)), func(as uint32) bool {
		return len(prefixes[as]) < 3 || len(prefixes[as]) > 200 || bgp.IsPrivate(as) || as == youTube
	})
	rand.New(rand.NewPCG(seed, 0)).Shuffle(len(networks), func(i, j int) { networks[i], networks[j] = networks[j], networks[i] })

	groups := map[netip.Prefix][]string{}
	for _, as := range networks[:listedNetworks] {
		for _, prefix := range prefixes[as] {
			groups[prefix] = append(groups[prefix], fmt.Sprint("AS", as))
		}
	}
	var entries []string
	for prefix, group := range groups {
		entries = append(entries, fmt.Sprintf("%q:\n  asn: %s\n  ignoreMorespecifics: true\n  group: %s\n",
			prefix, strings.ReplaceAll(fmt.Sprint(origins[prefix]), " ", ", "), strings.Join(group, "+")))
	}
	slices.Sort(entries)
	return strings.Join(entries, "")
}

// listedPass watches the drawn networks and YouTube.
var listedPass = shared(func(t *testing.T) alertLog {
	list := drawList(firstDay(t).allOrigins, 1) + fmt.Sprintf("%s:\n  asn: %d\n  group: youtube\n", youTubePrefix, youTube)
	return judgeRoutes(t, settingsAt(t, secondDay.from, list), find(t, twoDays))
})

// unlistedPass watches everything, with no list.
var unlistedPass = shared(func(t *testing.T) alertLog {
	return judgeRoutes(t, settingsAt(t, secondDay.from, ""), find(t, twoDays))
})

func TestQuietWithAList(t *testing.T) {
	long(t)
	alerts := listedPass(t).raised(secondDay, pages, isAboutRoutes, func(a *schemas.Alert) bool { return a.Watched && a.Group != "youtube" })
	printAlerts("Warnings and worse on 24 February for the listed networks, outages aside", alerts)
	paged := map[string]bool{}
	for _, a := range alerts {
		for network := range strings.SplitSeq(a.Group, "+") {
			paged[network] = true
		}
	}
	target(t, len(paged) <= 9, "%d of %d listed networks were paged, by %d alerts (at most 9 networks)", len(paged), listedNetworks, len(alerts))
}

func TestYouTubeOnAWatchList(t *testing.T) {
	long(t)
	critical := listedPass(t).raised(always, func(a *schemas.Alert) bool {
		return a.Group == "youtube" && a.Severity == schemas.Severity_SEVERITY_CRITICAL
	})
	if len(critical) != 1 {
		t.Fatalf("want one critical alert, got %v", critical)
	}
	a := critical[0]
	target(t, a.Prefix == hijackedPrefix && firstSuspect(a.Alert) == hijacker, "the one critical alert is for %s and suspects %v", a.Prefix, a.Suspects)
	target(t, a.at <= utc("2008-02-24 18:48:00"), "it was raised at %s (by 18:48:00)", clock(a.at))
	target(t, a.Monitors >= 40 && a.Monitors <= 44, "%d monitors are in its scope (about 42)", a.Monitors)
	end := stream.Time(a.End)
	target(t, end == utc("2008-02-24 21:01:34"), "it ended at %s (21:01:34)", clock(end))
}

func TestQuietWithoutAList(t *testing.T) {
	long(t)
	alerts := unlistedPass(t).raised(secondDay, pages, isAboutRoutes)
	printAlerts("Warnings and worse about routes on 24 February, watching everything", alerts)
	target(t, len(alerts) <= 30, "there were %d alerts about routes (at most 30)", len(alerts))

	var hijacks []timedAlert
	var rival uint32
	for _, a := range alerts {
		if names(hijackedPrefix)(a.Alert) && firstSuspect(a.Alert) == hijacker {
			hijacks = append(hijacks, a)
		} else {
			rival = max(rival, a.Confidence)
		}
	}
	if len(hijacks) != 1 {
		t.Fatalf("want one alert for the YouTube hijack, got %v", hijacks)
	}
	a := hijacks[0]
	target(t, a.at <= utc("2008-02-24 18:49:00"), "the YouTube hijack was raised at %s (by 18:49:00)", clock(a.at))
	target(t, a.Confidence > rival, "its confidence is %d, and the highest of the others is %d (lower)", a.Confidence, rival)
}
