package service

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/needle-bgp/needle/internal/rib"
	"github.com/needle-bgp/needle/processors/tracker"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
)

const (
	// refusalsOver is how long the RIB must have refused nothing before its alert is
	// resolved.
	refusalsOver = time.Hour
	// maxNamed is the most routers that the alert names.
	maxNamed = 5
)

// refusals counts what the RIB has no room for, and raises a health alert about it.
// The tracker's tasks share it.
type refusals struct {
	trouble         *trouble
	limit           int
	routes, records prometheus.Counter

	mu sync.Mutex
	// named has a sentence for each of the first causes, and one more if there are
	// others.
	named []string
	over  *time.Timer
}

// limitRoutes returns what applies the setting max_routes to each RIB that this
// process runs.
func (s *Service) limitRoutes() tracker.Reader {
	counter := func(name, help string) prometheus.Counter {
		return promauto.With(s.server.Registry).NewCounter(prometheus.CounterOpts{Name: name, Help: help})
	}
	r := &refusals{
		trouble: s.trouble, limit: s.Config.MaxRoutes,
		routes:  counter("needle_refused_routes_total", "Routes that the RIB had no room for."),
		records: counter("needle_refused_session_records_total", "Records of sessions that the RIB had no room for."),
	}
	return func(_ *stream.Task, table *rib.Table) { table.SetLimit(rib.Limit{Routes: r.limit, Refused: r.note}) }
}

func (r *refusals) note(refused rib.Refusal) {
	const subject = "RIB"
	router := refused.Source
	if refused.Peer != "" {
		router = refused.Peer + " at " + refused.Source
	}
	cause := "New routes from " + router + " are refused."
	r.routes.Add(float64(refused.Routes))
	if refused.Routes == 0 {
		cause = "New sessions from " + refused.Source + " are refused, since there are too many."
		r.records.Inc()
	}

	r.mu.Lock()
	defer r.mu.Unlock()
	if r.over == nil {
		r.over = time.AfterFunc(refusalsOver, func() {
			r.mu.Lock()
			defer r.mu.Unlock()
			r.named = nil
			r.trouble.clear(subject)
		})
	}
	r.over.Reset(refusalsOver)
	switch {
	case len(r.named) > maxNamed || slices.Contains(r.named, cause):
		return
	case len(r.named) == maxNamed:
		cause = "So are those of other routers."
	}
	r.named = append(r.named, cause)
	r.trouble.raise(subject, schemas.Severity_SEVERITY_WARNING, fmt.Sprintf(
		"The RIB is running out of room (max_routes is %d). %s A hijack among them would go unseen.", r.limit, strings.Join(r.named, " ")))
}
