package sim

import (
	"math/rand/v2"
	"slices"
	"testing"
)

// The model has every AS choose again among its neighbours until none changes.
func TestConvergeAgreesWithIteration(t *testing.T) {
	const size = 40
	rng := rand.New(rand.NewPCG(1, 0))
	for range 100 {
		g := &topology{ases: make([]uint32, size), customers: make([][]node, size), peers: make([][]node, size), providers: make([][]node, size)}
		for a := range node(size) {
			for b := range a {
				switch rng.IntN(15) {
				case 0, 1:
					g.providers[a], g.customers[b] = append(g.providers[a], b), append(g.customers[b], a)
				case 2:
					g.peers[a], g.peers[b] = append(g.peers[a], b), append(g.peers[b], a)
				}
			}
		}
		order := rng.Perm(size)
		victim, attacker := node(order[0]), node(order[1])
		paths, prefs := make([][]node, size), make([]preference, size)
		paths[victim], paths[attacker], prefs[victim], prefs[attacker] = []node{victim}, []node{attacker, victim}, originated, originated
		got := (&routing{topology: g}).converge(owner(victim), speaker{node: attacker, claim: paths[attacker], shunned: nobody})
		for changed := true; changed; {
			changed = false
			for n := range node(size) {
				if prefs[n] == originated {
					continue
				}
				var best []node
				pref := unrouted
				for i, neighbours := range [][]node{g.providers[n], g.peers[n], g.customers[n]} {
					as := preference(i + 1)
					for _, from := range slices.Sorted(slices.Values(neighbours)) {
						usable := paths[from] != nil && (as == fromProvider || prefs[from] >= fromCustomer) && !slices.Contains(paths[from], n)
						if usable && (as > pref || len(paths[from])+1 < len(best)) {
							best, pref = append([]node{n}, paths[from]...), as
						}
					}
				}
				changed = changed || !slices.Equal(best, paths[n])
				paths[n], prefs[n] = best, pref
			}
		}
		for n := range node(size) {
			if !slices.Equal(got.path(n), paths[n]) {
				t.Fatalf("node %d has %v, want %v", n, got.path(n), paths[n])
			}
		}
	}
}
