package faults

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// pager is a webhook that remembers what it has heard.
type pager struct {
	url string
	// While dead is set, it drops every connection without an answer.
	dead atomic.Bool

	mu       sync.Mutex
	byPrefix map[string][]notice
}

type notice struct {
	Key, ID, Event, Prefix, Subject, Summary string
	at                                       time.Time
}

func newPager(t *testing.T) *pager {
	p := &pager{byPrefix: map[string][]notice{}}
	server := httptest.NewServer(p)
	t.Cleanup(server.Close)
	p.url = server.URL
	return p
}

func (p *pager) ServeHTTP(_ http.ResponseWriter, r *http.Request) {
	var message struct{ Alerts []notice }
	if p.dead.Load() || json.NewDecoder(r.Body).Decode(&message) != nil { // The sender may have been killed.
		panic(http.ErrAbortHandler)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, n := range message.Alerts {
		n.at = time.Now()
		p.byPrefix[n.Prefix] = append(p.byPrefix[n.Prefix], n)
	}
}

func (p *pager) heard(prefix string) []notice {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Clone(p.byPrefix[prefix])
}

func (p *pager) announced(prefix netip.Prefix) error {
	if len(p.heard(prefix.String())) == 0 {
		return fmt.Errorf("the pager has not heard of %s", prefix)
	}
	return nil
}
