package notify

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

type metrics struct {
	sent, failed, retries, overflow *prometheus.CounterVec
	queued                          *prometheus.GaugeVec
	muted, stale, untracked         prometheus.Counter
}

func newMetrics(registry prometheus.Registerer) metrics {
	with, byChannel := promauto.With(registry), []string{"channel"}
	counter := func(name, help string) prometheus.CounterOpts {
		return prometheus.CounterOpts{Name: "needle_notify_" + name + "_total", Help: help}
	}
	return metrics{
		sent:      with.NewCounterVec(counter("sent", "Notices delivered, alone or in a digest."), byChannel),
		failed:    with.NewCounterVec(counter("failed", "Notices refused or given up on."), byChannel),
		retries:   with.NewCounterVec(counter("retries", "Attempts that failed and will be made again."), byChannel),
		overflow:  with.NewCounterVec(counter("overflow", "Versions of alerts that found the queue full."), byChannel),
		queued:    with.NewGaugeVec(prometheus.GaugeOpts{Name: "needle_notify_queued", Help: "Notices that wait or are in flight."}, byChannel),
		muted:     with.NewCounter(counter("muted", "Alerts that a mute held back.")),
		stale:     with.NewCounter(counter("stale", "Versions of alerts that were further than max_age from the clock.")),
		untracked: with.NewCounter(counter("untracked", "Versions of alerts that found the outbox full.")),
	}
}

// measure needs the lock. It also makes a channel's counters show before they
// first rise.
func (n *Notifier) measure(channel string) {
	m := n.metrics
	m.queued.WithLabelValues(channel).Set(float64(len(n.queues[channel])))
	for _, counter := range []*prometheus.CounterVec{m.sent, m.failed, m.retries, m.overflow} {
		counter.WithLabelValues(channel)
	}
}
