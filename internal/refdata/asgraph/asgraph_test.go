package asgraph

import (
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/needle-bgp/needle/internal/refdata/asrel"
)

// relationsOf takes lines of a relationship file, separated by spaces.
func relationsOf(t *testing.T, lines string) *asrel.Graph {
	t.Helper()
	path := filepath.Join(t.TempDir(), "as-rel.txt")
	if err := os.WriteFile(path, []byte(strings.ReplaceAll(lines, " ", "\n")), 0o600); err != nil {
		t.Fatal(err)
	}
	relations, err := asrel.Read(path)
	if err != nil {
		t.Fatal(err)
	}
	return relations
}

func TestLearnedLinksAgainstAMatrix(t *testing.T) {
	const ases = 8
	random := rand.New(rand.NewPCG(1, 1))
	var g Graph
	var passes [ases][ases]bool
	for step := range 500 {
		near, far := random.Uint32N(ases), random.Uint32N(ases)
		passes[near][far] = random.IntN(4) == 0
		if passes[near][far] {
			g.Add(near, far)
		} else {
			g.Remove(near, far)
		}
		for a := range uint32(ases) {
			var neighbours []uint32
			transit := 0
			for b := range uint32(ases) {
				linked := passes[a][b] || passes[b][a]
				if g.Passes(a, b) != passes[a][b] || g.Linked(a, b) != linked {
					t.Fatalf("step %d: AS%d-AS%d passes %v and is linked %v", step, a, b, g.Passes(a, b), g.Linked(a, b))
				}
				if linked {
					neighbours = append(neighbours, b)
				}
				if passes[a][b] {
					transit++
				}
			}
			if !slices.Equal(g.Neighbours(a), neighbours) || g.Transit(a) != transit || g.Knows(a) != (neighbours != nil) {
				t.Fatalf("step %d: AS%d has neighbours %v and transit %d, want %v and %d", step, a, g.Neighbours(a), g.Transit(a), neighbours, transit)
			}
		}
	}
}

func TestFileJoinsLearnedLinks(t *testing.T) {
	g := Graph{Relations: relationsOf(t, "1|2|-1 2|3|-1 2|4|0")}
	g.Add(2, 3)
	g.Add(5, 2)
	if got, want := g.Neighbours(2), []uint32{1, 3, 4, 5}; !slices.Equal(got, want) {
		t.Errorf("neighbours %v, want %v", got, want)
	}
	if !g.Passes(1, 2) || g.Passes(2, 1) || g.Passes(2, 4) || !g.Linked(4, 2) || !g.Knows(4) || g.Knows(6) {
		t.Error("a provider must pass its customer's routes, and a peer must only be linked")
	}
	g.Neighbours(4)[0] = 99
	if !g.Linked(4, 2) {
		t.Error("a change to the list of neighbours reached the graph")
	}
}

func TestValleys(t *testing.T) {
	g := Graph{Relations: relationsOf(t, "1|10|-1 2|10|0 10|11|-1")}
	// AS10 carries one AS. AS3 carries three times as many, and AS4 one fewer.
	for _, l := range [][2]uint32{{3, 10}, {3, 20}, {3, 21}, {4, 10}, {4, 20}, {2, 10}, {2, 20}, {2, 21}} {
		g.Add(l[0], l[1])
	}
	for provider, want := range map[uint32]bool{1: true, 2: false, 3: true, 4: false, 11: false} {
		if got := g.Provides(provider, 10); got != want {
			t.Errorf("AS%d provides for AS10: %v, want %v", provider, got, want)
		}
	}
	for ends, want := range map[[2]uint32]bool{{1, 2}: true, {3, 1}: true, {1, 11}: false, {11, 2}: false, {4, 1}: false, {1, 99}: false} {
		if got := g.IsValley(ends[0], 10, ends[1]); got != want {
			t.Errorf("%d 10 %d is a valley: %v, want %v", ends[0], ends[1], got, want)
		}
	}
}
