package cause

import "hash/maphash"

var seed = maphash.MakeSeed()

// fingerprint hashes a key and one more number into 64 bits, which are faster to
// look up than the key. The maps last for one cluster, and even in a cluster of a
// million events a collision is unlikely.
func (k Key) fingerprint(with uint64) uint64 {
	numbers := [...]uint64{with, uint64(k.subject), uint64(k.as)<<32 | uint64(k.far), 0, 0, 0}
	for i, text := range [...]string{k.source, k.router, k.neighbour} {
		if text != "" {
			numbers[3+i] = maphash.String(seed, text)
		}
	}
	return maphash.Comparable(seed, numbers)
}

// positions numbers fingerprints in the order in which they are first seen, so
// that no result depends on the random seed.
type positions map[uint64]int32

func (p positions) of(fingerprint uint64) (i int32, isNew bool) {
	i, known := p[fingerprint]
	if !known {
		i = int32(len(p))
		p[fingerprint] = i
	}
	return i, !known
}

func (p *positions) reset() {
	// A map that once held a huge cluster is slow to clear.
	if *p == nil || len(*p) > 1<<12 {
		*p = positions{}
	}
	clear(*p)
}
