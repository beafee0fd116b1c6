package flows

import (
	"cmp"
	"time"
)

const (
	// maxState bounds an exporter's memory. A template costs entryCost and one for
	// each field, and a rate entryCost.
	maxState  = 1 << 15
	entryCost = 8
)

// domain is a source ID of NetFlow v9, or an observation domain of IPFIX.
type domain struct {
	ipfix bool
	id    uint32
}

type templateKey struct {
	domain
	id uint16
}

// rateKey says what a sampling rate applies to: the flows of a domain in which a
// field has a value, or with field 0 all of them.
type rateKey struct {
	domain
	field uint16
	value uint64
}

// exporter is what has been learnt from one address.
type exporter struct {
	override  uint64
	heard     time.Time
	templates map[templateKey]template
	rates     map[rateKey]uint64
	// lastRate serves routers that state rates in one domain and flows in others.
	lastRate uint64
	state    int
}

func newExporter(override uint64) *exporter {
	return &exporter{override: override, templates: map[templateKey]template{}, rates: map[rateKey]uint64{}}
}

func (e *exporter) learnTemplate(key templateKey, t template) {
	if old, known := e.templates[key]; known {
		e.state -= entryCost + len(old.fields)
	}
	e.templates[key] = t
	e.state += entryCost + len(t.fields)
}

// learnRate takes an options record.
func (e *exporter) learnRate(d domain, r record) {
	rate := r.statedRate()
	if rate == 0 {
		return
	}
	key := rateKey{domain: d}
	switch {
	case r.hasSampler:
		key.field, key.value = fieldSampler, r.sampler
	case r.input != 0:
		key.field, key.value = fieldInput, r.input
	}
	if e.rates[key] == 0 {
		e.state += entryCost
	}
	e.rates[key], e.lastRate = rate, rate
}

// rate returns the most specific rate stated for a flow record, or 0.
func (e *exporter) rate(d domain, r record) uint64 {
	return cmp.Or(
		r.statedRate(),
		e.rates[rateKey{d, fieldSampler, r.sampler}],
		e.rates[rateKey{d, fieldInput, r.input}],
		e.rates[rateKey{domain: d}],
		e.lastRate,
	)
}

// trim forgets everything if there is too much, and reports whether it did.
// Exporters repeat what is still in use, so only the stale stays forgotten.
func (e *exporter) trim() bool {
	if e.state <= maxState {
		return false
	}
	clear(e.templates)
	clear(e.rates)
	e.state = 0
	return true
}
