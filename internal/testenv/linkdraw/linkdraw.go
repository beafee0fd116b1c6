// Package linkdraw hides real links of an AS graph and forges as many, to fit and
// to evaluate a model that tells them apart. Both kinds span all sizes of AS, and
// have the same degrees.
package linkdraw

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/needle-bgp/needle/internal/refdata/asrel"
)

// Link is a link on which Near passes on a route from Far.
type Link struct{ Near, Far uint32 }

// Trial is a graph, and links that it lacks. The ends of Forged[i] have about the
// degrees of the ends of Real[i].
type Trial struct {
	Known        *asrel.Graph
	Real, Forged []Link
}

// Classes holds the least degree of each size class.
var Classes = [...]int{1, 3, 10, 100, 1000}

// Class returns the index in Classes of a degree above 0.
func Class(degree int) int {
	i, _ := slices.BinarySearch(Classes[:], degree+1)
	return i - 1
}

// Degree counts the neighbours of an AS.
func Degree(g *asrel.Graph, as uint32) int {
	return len(g.Customers(as)) + len(g.Providers(as)) + len(g.Peers(as))
}

// ForFitting picks half of all AS numbers, by their hash.
func ForFitting(as uint32) bool {
	return sha256.Sum256(binary.BigEndian.AppendUint32(nil, as))[0]%2 == 0
}

// ForEvaluation picks the other half.
func ForEvaluation(as uint32) bool { return !ForFitting(as) }

// Draw hides n links of a graph and forges n, all between eligible ASes.
func Draw(tb testing.TB, g *asrel.Graph, n int, seed uint64, eligible func(as uint32) bool) Trial {
	tb.Helper()
	random := rand.New(rand.NewPCG(seed, 0))
	ases := slices.DeleteFunc(slices.Clone(g.ASes()), func(as uint32) bool { return !eligible(as) })
	hidden := stratify(g, ases, n, random)
	if len(hidden) < n {
		tb.Fatalf("the graph has only %d links to hide, not %d", len(hidden), n)
	}
	isHidden := map[Link]bool{}
	for _, l := range hidden {
		isHidden[l], isHidden[Link{l.Far, l.Near}] = true, true
	}
	known := Filter(tb, g, func(l Link) bool { return !isHidden[l] })
	return Trial{known, hidden, forge(tb, g, known, ases, hidden, random)}
}

// stratify takes a link from each pair of size classes in turn, until it has n or
// none is left. It never takes the last link of an AS. A provider is the near end,
// and of two peers either may be.
func stratify(g *asrel.Graph, ases []uint32, n int, random *rand.Rand) (hidden []Link) {
	spare := map[uint32]int{}
	for _, as := range ases {
		spare[as] = Degree(g, as) - 1
	}
	var strata [len(Classes) * len(Classes)][]Link
	for _, as := range ases {
		for _, other := range slices.Concat(g.Customers(as), peersAbove(g, as)) {
			if spare[as] == 0 || spare[other] == 0 {
				continue
			}
			l := Link{as, other}
			if g.Relation(as, other) == asrel.Peer && random.IntN(2) == 0 {
				l = Link{other, as}
			}
			x, y := Class(spare[as]), Class(spare[other])
			i := min(x, y)*len(Classes) + max(x, y)
			strata[i] = append(strata[i], l)
		}
	}
	longest := 0
	for _, links := range strata {
		random.Shuffle(len(links), func(i, j int) { links[i], links[j] = links[j], links[i] })
		longest = max(longest, len(links))
	}
	for turn := range longest {
		for _, links := range strata {
			if turn >= len(links) || len(hidden) == n {
				continue
			}
			if l := links[turn]; spare[l.Near] > 0 && spare[l.Far] > 0 {
				spare[l.Near]--
				spare[l.Far]--
				hidden = append(hidden, l)
			}
		}
	}
	return hidden
}

// forge makes a link that the whole graph lacks for each hidden one. Its ends are
// drawn from the ASes with the same known degrees, or where those are few, from
// the nearest in degree.
func forge(tb testing.TB, whole, known *asrel.Graph, ases []uint32, hidden []Link, random *rand.Rand) (forged []Link) {
	tb.Helper()
	const fewest, maxTries = 4, 10_000
	degrees := map[uint32]int{}
	for _, as := range ases {
		degrees[as] = Degree(known, as)
	}
	compare := func(as uint32, degree int) int { return cmp.Compare(degrees[as], degree) }
	slices.SortStableFunc(ases, func(a, b uint32) int { return compare(a, degrees[b]) })
	match := func(as uint32, margin int) uint32 {
		from, _ := slices.BinarySearchFunc(ases, degrees[as], compare)
		to, _ := slices.BinarySearchFunc(ases, degrees[as]+1, compare)
		if to-from < 2*margin {
			from, to = max(from-margin, 0), min(to+margin, len(ases))
		}
		return ases[from+random.IntN(to-from)]
	}
	taken := map[Link]bool{}
	for _, model := range hidden {
		for try := 0; ; try++ {
			if try == maxTries {
				tb.Fatalf("no unlinked ASes are like AS%d and AS%d", model.Near, model.Far)
			}
			margin := fewest + try/10
			l := Link{match(model.Near, margin), match(model.Far, margin)}
			if l.Near != l.Far && !taken[l] && whole.Relation(l.Near, l.Far) == asrel.Unknown {
				taken[l], taken[Link{l.Far, l.Near}] = true, true
				forged = append(forged, l)
				break
			}
		}
	}
	return forged
}

// Filter returns the part of a graph that keep accepts. It offers each link once,
// with a provider as the near end.
func Filter(tb testing.TB, g *asrel.Graph, keep func(Link) bool) *asrel.Graph {
	tb.Helper()
	var text bytes.Buffer
	write := func(as uint32, others []uint32, relation int) {
		for _, other := range others {
			if keep(Link{as, other}) {
				fmt.Fprintf(&text, "%d|%d|%d\n", as, other, relation)
			}
		}
	}
	for _, as := range g.ASes() {
		write(as, g.Customers(as), -1)
		write(as, peersAbove(g, as), 0)
	}
	path := filepath.Join(tb.TempDir(), "as-rel.txt")
	if err := os.WriteFile(path, text.Bytes(), 0o600); err != nil {
		tb.Fatal(err)
	}
	part, err := asrel.Read(path)
	if err != nil {
		tb.Fatal(err)
	}
	return part
}

// peersAbove returns the peers of an AS that have higher numbers.
func peersAbove(g *asrel.Graph, as uint32) []uint32 {
	i, _ := slices.BinarySearch(g.Peers(as), as)
	return g.Peers(as)[i:]
}

// Sparse imitates the graph that a day of updates shows. It picks most links from
// providers to customers, and few between peers.
func Sparse(g *asrel.Graph, seed uint64) (seen []Link) {
	const ofCustomers, ofPeers = 0.75, 0.05
	random := rand.New(rand.NewPCG(seed, 1))
	pick := func(as uint32, others []uint32, share float64) {
		for _, other := range others {
			if random.Float64() < share {
				seen = append(seen, Link{as, other})
			}
		}
	}
	for _, as := range g.ASes() {
		pick(as, g.Customers(as), ofCustomers)
		pick(as, g.Peers(as), ofPeers)
	}
	return seen
}
