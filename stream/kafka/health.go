package kafka

import (
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"

	"github.com/prometheus/client_golang/prometheus"
)

// brokers is the name under which failures of the connection itself are reported.
const brokers = "Kafka"

// health tracks which parts of the runtime (tasks, sinks and the connection) are
// not working. It logs when a part starts to fail and when it recovers, but not
// each retry.
type health struct {
	log    *slog.Logger
	errors *prometheus.CounterVec

	mu    sync.Mutex
	parts map[string]problem
}

type problem struct {
	err    error
	logged bool
}

func (h *health) set(part string, t problem) {
	if h.parts == nil {
		h.parts = map[string]problem{}
	}
	h.parts[part] = t
}

func (h *health) failed(part string, err error) {
	h.errors.WithLabelValues(part).Inc()
	h.mu.Lock()
	defer h.mu.Unlock()
	// While the brokers are away everything fails, and one message says it all.
	_, away := h.parts[brokers]
	away = away && part != brokers
	logged := h.parts[part].logged
	if !logged && !away {
		h.log.Error(part+" failed; retrying until it works", "error", err)
		logged = true
	}
	h.set(part, problem{err, logged})
}

// busy marks a part as not ready, though nothing is wrong.
func (h *health) busy(part, doing string) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.set(part, problem{errors.New(doing), h.parts[part].logged})
}

func (h *health) recovered(part string) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.parts[part].logged {
		h.log.Info(part + " works again")
	}
	delete(h.parts, part)
}

// forget drops a part that has stopped.
func (h *health) forget(part string) {
	h.mu.Lock()
	defer h.mu.Unlock()
	delete(h.parts, part)
}

func (h *health) check() error {
	h.mu.Lock()
	defer h.mu.Unlock()
	var errs []error
	for _, part := range slices.Sorted(maps.Keys(h.parts)) {
		errs = append(errs, fmt.Errorf("%s: %w", part, h.parts[part].err))
	}
	return errors.Join(errs...)
}
