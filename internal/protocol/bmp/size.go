package bmp

import (
	"encoding/binary"
	"errors"
	"net/netip"

	"github.com/needle-bgp/needle/internal/protocol/bgp"
)

const (
	// maxPrefixes is the limit of 4 million, plus five standard errors of the
	// estimate, so that no table within the limit is refused.
	maxPrefixes = 4_080_000
	sampleRate  = 64
	// fewSamples is the size below which a sample says too little.
	fewSamples = 128
)

// ErrTooManyPrefixes is the error for a session with a larger table.
var ErrTooManyPrefixes = errors.New("over the limit of 4 million prefixes in a session")

// tableSize estimates the prefixes in a table without keeping it. Announcements
// less withdrawals would grow with every replaced route, so a fixed sample of
// the prefixes corrects that balance.
type tableSize struct {
	balance int
	sample  map[uint64]struct{}
}

func (s *tableSize) apply(g *bgp.Group) {
	for p := range g.Withdrawn.All() {
		s.balance = max(s.balance-1, 0)
		if h := hash(p); h%sampleRate == 0 {
			delete(s.sample, h)
		}
	}
	for p := range g.Announced.All() {
		s.balance++
		if h := hash(p); h%sampleRate == 0 {
			if s.sample == nil {
				s.sample = map[uint64]struct{}{}
			}
			s.sample[h] = struct{}{}
		}
	}
}

func (s *tableSize) estimate() int {
	n := len(s.sample)
	if n < fewSamples {
		n = 2*n + 8 // as many as chance could hide
	}
	return min(s.balance, n*sampleRate)
}

// hash is the same in every process, so that a file always gives the same records.
func hash(p netip.Prefix) uint64 {
	a, h := p.Addr().As16(), uint64(p.Bits())
	for _, word := range [...]uint64{binary.BigEndian.Uint64(a[:]), binary.BigEndian.Uint64(a[8:]), 0} {
		h = (h ^ word) * 0x9e3779b97f4a7c15
		h ^= h >> 32
	}
	return h
}
