package config

import (
	"maps"
	"math"
	"reflect"
	"slices"
	"strings"
)

// nearest returns the valid key that an unknown name in a section most likely
// meant: a misspelt neighbour, or else the same name at another depth.
func (l *loader) nearest(section reflect.Value, key, name string) string {
	const typo = 2 // Edits.
	best, least := "", math.MaxInt
	for candidate := range fields(section) {
		if d := distance(name, candidate); d < least {
			best, least = join(key, candidate), d
		}
	}
	if least <= typo {
		return best
	}
	for _, candidate := range slices.Sorted(maps.Keys(l.settings)) {
		if strings.Contains("."+candidate+".", "."+name+".") {
			return candidate
		}
	}
	return best
}

// distance is the Levenshtein distance.
func distance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0]++
		for j := range len(b) {
			replace := diagonal
			if a[i] != b[j] {
				replace++
			}
			diagonal = row[j+1]
			row[j+1] = min(replace, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
