//go:build linux

package lab

import (
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/testenv"
	"github.com/needle-bgp/needle/test/netlab"
	"github.com/needle-bgp/needle/test/rig"
)

// figure2 is that of the LIFEGUARD paper, with two routers in A so that a fault can
// be inside it. E prefers A, by which O is nearer.
//
//	O---B---A.1===A.2
//	    |    |     |
//	    |    F     |
//	    C----D-----E
const figure2 = "B>O B>A.1 A.1=A.2 A.1>F A.2>E B>C C>D D>E"

// figure3 has two disjoint chains from O to A, which prefers the second.
//
//	O.1---D1---B1---A---C3
//	O.2---D2---B2--/
const figure3 = "D2>O.2 D1>O.1 B1>D1 B2>D2 A>B1 A>>B2 A>C3"

func withGuarded(t *testing.T, links string, test func(*guarded)) {
	testenv.OnlyLong(t, "lab")
	t.Parallel()
	netlab.Run(t, func(lab *netlab.Lab) { test(newGuarded(t, lab, links)) })
}

var finding = regexp.MustCompile(`extent \w+, direction \w+(\n  Blamed: +.*)?`)

// diagnoses waits for a plan, and checks every diagnosis since needle's output had
// a given length. The names of ASes in braces stand for their numbers.
func (g *guarded) diagnoses(needle *rig.Process, since int, want, plan string) {
	g.t.Helper()
	fill := func(text string) string {
		for name, asn := range g.asns {
			text = strings.ReplaceAll(text, "{"+name+"}", fmt.Sprint("AS", asn))
		}
		return text
	}
	rig.Eventually(g.t, func() error {
		said := needle.Output()[since:]
		findings := finding.FindAllString(said, -1)
		for _, text := range findings {
			if got := strings.Join(strings.Fields(text), " "); got != fill(want) {
				g.t.Fatalf("needle says %q, want %q", got, fill(want))
			}
		}
		if findings == nil || !strings.Contains(said, fill(plan)) {
			return fmt.Errorf("needle has not planned %q", fill(plan))
		}
		return nil
	})
}

// neverSays lets several rounds pass first.
func (g *guarded) neverSays(needle *rig.Process, text string) {
	g.t.Helper()
	time.Sleep(12 * time.Second)
	if strings.Contains(needle.Output(), text) {
		g.t.Fatalf("needle has said %q", text)
	}
}

// poisonsA breaks the way back through A in figure2, and waits for the repair.
func (g *guarded) poisonsA(needle *rig.Process) (lift func()) {
	g.t.Helper()
	since := len(needle.Output())
	lift = g.fail("A.2", "A.1")
	g.awaitPings("E", false)
	g.diagnoses(needle, since, "extent partial, direction reverse Blamed: {A}", "Cut off, and left with the sentinel: {F}.")
	g.awaitPath("E", production, "D C B O A O")
	g.awaitPings("E", true)
	g.awaitPath("F", production, "")
	g.awaitPath("F", sentinel, "A B O O O")
	g.awaitPings("F", true)
	return lift
}

func TestReverseFailureIsRoutedAround(t *testing.T) {
	withGuarded(t, figure2, func(g *guarded) {
		g.awaitPath("E", production, "A B O O O")
		g.collect("C", "E")
		needle := g.guard("E", "D")
		g.awaitOutput(needle, "forward path "+g.numbers("O B A E")+" and the reverse path "+g.numbers("E A B"))

		lift := g.poisonsA(needle)
		g.awaitOutput(needle, "ended after")
		g.neverSays(needle, "lifted")
		g.awaitPath("E", production, "D C B O A O")
		g.awaitRows(fmt.Sprintf("SELECT uniqExact(peer) FROM updates WHERE endsWith(path, '%s')", g.numbers("O A O")), "2")

		lift()
		g.awaitOutput(needle, "The sentinel works again.")
		g.awaitPath("E", production, "A B O O O")
		g.awaitPath("F", production, "A B O O O")
		g.awaitPings("E", true)
		g.awaitRows("SELECT action, feeds FROM repairs ORDER BY time", "poisoned 0", "lifted 0", "confirmed 2")
		g.awaitRows("SELECT kind FROM alerts")
		needle.Stop()

		// The watch list was awake: the same prefix from another origin is a hijack.
		g.routers["D"].bgp("address-family ipv4 unicast", "network "+production.String())
		g.awaitRows("SELECT DISTINCT prefix FROM alerts", production.String())
	})
}

func TestForwardFailureIsNotPoisoned(t *testing.T) {
	withGuarded(t, figure2, func(g *guarded) {
		g.awaitPath("E", production, "A B O O O")
		needle := g.guard("E", "D")
		lift := g.fail("A.1", "A.2")
		g.diagnoses(needle, 0, "extent partial, direction forward Blamed: {A}", "Contact {A}: no other egress")
		g.neverSays(needle, "poisoned")
		g.awaitPath("B", production, "O O O")
		lift()
		g.awaitRows("SELECT direction, blamed_as FROM outages WHERE NOT open", "forward "+g.numbers("A"))
	})
}

func TestKilledRepairLeavesThePrefixReachable(t *testing.T) {
	withGuarded(t, figure2, func(g *guarded) {
		g.awaitPath("E", production, "A B O O O")
		needle := g.guard("E", "D")
		lift := g.poisonsA(needle)

		// Neither path crosses the fault. D has the poisoned route, and F the sentinel.
		var pings []*rig.Process
		for _, name := range []string{"D", "F"} {
			r := g.routers[name]
			pings = append(pings, r.Start("ping", "-n", "-i0.05", "-I", r.addr.String(), productionHost.String()))
			g.awaitOutput(pings[len(pings)-1], "bytes from")
		}

		needle.Kill()
		g.awaitPath("D", production, "C B O O O")
		g.awaitPath("F", production, "A B O O O")
		g.awaitPath("E", production, "A B O O O")
		time.Sleep(2 * time.Second)
		for _, ping := range pings {
			ping.Signal(os.Interrupt)
			out, sent, received := ping.Succeed(), 0, 0
			summary := out[strings.LastIndex(out, "---")+len("---\n"):]
			// The last packet may have been on its way.
			if _, err := fmt.Sscanf(summary, "%d packets transmitted, %d received", &sent, &received); err != nil || received < sent-1 {
				t.Errorf("pings were lost: %s", summary)
			}
			t.Logf("%d of %d pings were answered", received, sent)
		}
		lift()
		g.awaitPings("E", true)
	})
}

func TestSelectivePoisonAvoidsALink(t *testing.T) {
	withGuarded(t, figure3, func(g *guarded) {
		g.awaitPath("C3", production, "A B2 D2 O O O")
		needle := g.guard("C3", "B1", "C3")

		lift := g.fail("A", "B2")
		g.awaitPings("C3", false)
		g.diagnoses(needle, 0, "extent partial, direction reverse Blamed: {A}, or the link from {A} to {B2}", "Poison {A} selectively, through {D2} only.")
		g.awaitPath("C3", production, "A B1 D1 O O O")
		g.awaitPath("B2", production, "D2 O A O")
		g.awaitPings("C3", true)
		g.awaitPings("B2", true)
		g.awaitOutput(needle, "ended after")
		g.neverSays(needle, "lifted")

		lift()
		g.awaitOutput(needle, "The sentinel works again.")
		g.awaitPath("C3", production, "A B2 D2 O O O")

		since := len(needle.Output())
		g.fail("B2", "A")
		g.diagnoses(needle, since, "extent partial, direction forward Blamed: {B2}, or the link from {B2} to {A}", "Use another egress to the target: {D1} could")
	})
}
