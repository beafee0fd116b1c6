package rpki

import "cmp"

// Minus returns what is in s and not in other, counting each of a customer's
// providers apart.
func (s *Set) Minus(other *Set) *Set {
	a, b := s.orEmpty(), other.orEmpty()
	return index(minus(nil, a.vrps, b.vrps, compareVRPs), minus(nil, a.pairs, b.pairs, cmp.Compare))
}

// Apply returns s less removed and then with added.
func (s *Set) Apply(removed, added *Set) *Set {
	old, r, a := s.orEmpty(), removed.orEmpty(), added.orEmpty()
	return index(apply(old.vrps, r.vrps, a.vrps, compareVRPs), apply(old.pairs, r.pairs, a.pairs, cmp.Compare))
}

// minus appends to dst what is in a and not in b. Both are sorted.
func minus[T any](dst, a, b []T, compare func(T, T) int) []T {
	for _, v := range a {
		for len(b) > 0 && compare(b[0], v) < 0 {
			b = b[1:]
		}
		if len(b) == 0 || compare(b[0], v) > 0 {
			dst = append(dst, v)
		}
	}
	return dst
}

// apply allocates once: what is kept goes to the end of the result, and the
// merge never overtakes it.
func apply[T any](old, removed, added []T, compare func(T, T) int) []T {
	out := make([]T, len(added), len(added)+len(old))
	kept := minus(out[len(added):], old, removed, compare)
	out = out[:0]
	for _, v := range added {
		for ; len(kept) > 0 && compare(kept[0], v) < 0; kept = kept[1:] {
			out = append(out, kept[0])
		}
		if len(kept) == 0 || compare(kept[0], v) > 0 {
			out = append(out, v)
		}
	}
	return append(out, kept...)
}
