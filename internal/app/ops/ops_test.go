package ops_test

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/needle-bgp/needle/internal/app/ops"
	"github.com/needle-bgp/needle/internal/testenv"
)

// serve returns once the server answers. stop returns what Serve did.
func serve(t *testing.T, s *ops.Server) (addr string, stop func() error) {
	t.Helper()
	addr = testenv.FreeAddr(t)
	ctx, cancel := context.WithCancel(t.Context())
	done := make(chan error, 1)
	go func() { done <- s.Serve(ctx, addr) }()
	for deadline := time.Now().Add(time.Minute); ops.Probe(ctx, addr) != nil; time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("the server does not answer")
		}
	}
	return addr, func() error { cancel(); return <-done }
}

func expect(t *testing.T, url string, status int, texts ...string) {
	t.Helper()
	response, err := http.Get(url)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	for _, text := range texts {
		if err != nil || response.StatusCode != status || !strings.Contains(string(body), text) {
			t.Errorf("%s: got %d %.200q, %v; want %d %q", url, response.StatusCode, body, err, status, text)
		}
	}
}

func TestEndpoints(t *testing.T) {
	s := ops.New()
	addr, _ := serve(t, s)
	counter := prometheus.NewCounter(prometheus.CounterOpts{Name: "things_total"})
	s.Registry.MustRegister(counter)
	counter.Add(3)
	expect(t, "http://"+addr+"/metrics", http.StatusOK, "things_total 3", "go_goroutines", "process_open_fds")

	s.Ready("store", func() error { return errors.New("is\ndown") })
	s.Ready("kafka", func() error { return errors.New("restoring") })
	s.Ready("disk", func() error { return nil })
	expect(t, "http://"+addr+"/healthz", http.StatusOK, "ok")
	const want = "not ready: kafka: restoring\nstore: is; down"
	if err := ops.Probe(t.Context(), addr); err == nil || err.Error() != want {
		t.Errorf("got %v, want %q", err, want)
	}
	s.Ready("store", func() error { return nil })
	s.Ready("kafka", func() error { return nil })
	if err := ops.Probe(t.Context(), strings.TrimPrefix(addr, "127.0.0.1")); err != nil {
		t.Error(err)
	}
	if err := ops.New().Serve(t.Context(), addr); err == nil || !strings.Contains(err.Error(), "--listen") {
		t.Errorf("got %v, want to hear that the port is taken", err)
	}
}

func TestAnOpenRequestOutlivesTheStop(t *testing.T) {
	s := ops.New()
	addr, stop := serve(t, s)
	stopped := make(chan error, 1)
	s.Handle("GET /slow", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		go func() { stopped <- stop() }()
		for ops.Probe(r.Context(), addr) == nil {
			time.Sleep(5 * time.Millisecond)
		}
		_, _ = io.WriteString(w, "finished")
	}))
	expect(t, "http://"+addr+"/slow", http.StatusOK, "finished")
	if err := <-stopped; err != nil {
		t.Error(err)
	}
}

func TestAnotherProgramIsNotReady(t *testing.T) {
	other := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	defer other.Close()
	if err := ops.Probe(t.Context(), other.Listener.Addr().String()); err == nil || !strings.Contains(err.Error(), "as needle does") {
		t.Errorf("got %v", err)
	}
}

func TestLog(t *testing.T) {
	var out strings.Builder
	log := ops.Log{Format: "json", Level: slog.LevelWarn}.Logger(&out)
	log.Info("left out")
	log.Warn("slow", "took", 90*time.Second, "since", time.Unix(0, 0).In(time.FixedZone("east", 3600)))
	var got struct{ Msg, Took, Since string }
	if err := json.Unmarshal([]byte(out.String()), &got); err != nil || got.Msg != "slow" || got.Took != "1m30s" || got.Since != "1970-01-01T00:00:00Z" {
		t.Errorf("got %s, %v", &out, err)
	}
}
