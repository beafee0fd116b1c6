//go:build linux

package agent

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/base/confval"
	"github.com/needle-bgp/needle/internal/input/feed/feedtest"
	"github.com/needle-bgp/needle/internal/input/feed/probefeed"
	"github.com/needle-bgp/needle/internal/testenv/certtest"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/test/netlab"
	"github.com/needle-bgp/needle/test/rig"
)

var token = confval.NewSecret("0123456789abcdef")

func configFor(server string, targets ...string) Config {
	cfg := DefaultConfig()
	cfg.Server, cfg.Token, cfg.Interval, cfg.Packets.Rate = server, token, time.Second, 200
	for _, target := range targets {
		cfg.Targets = append(cfg.Targets, netip.MustParseAddr(target))
	}
	return cfg
}

func mustNew(t *testing.T, cfg Config) *Agent {
	t.Helper()
	a, err := New(cfg, slog.New(slog.NewTextHandler(t.Output(), nil)))
	if err != nil {
		t.Fatal(err)
	}
	return a
}

// background runs a task until stop is called or the test ends.
func background(t *testing.T, task func(context.Context)) (stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() { task(ctx) })
	stop = func() { cancel(); running.Wait() }
	t.Cleanup(stop)
	return stop
}

func TestReportsOutlastAnOutageAndARestart(t *testing.T) {
	t.Parallel()
	netlab.Run(t, func(lab *netlab.Lab) {
		near, far := lab.Link(lab.Home, lab.Node("target"))
		server, client := certtest.New(t)
		// The lab has no route to the last target, which must not hold the others up.
		cfg, dir := configFor("https://127.0.0.1:9180", far.Addr.String(), "::1", "192.0.2.1"), t.TempDir()
		cfg.TLS, cfg.Packets.Timeout = client, 30*time.Second
		run := func(ctx context.Context) {
			if err := mustNew(t, cfg).Run(ctx, dir); err != nil {
				t.Error(err)
			}
		}
		stop := background(t, run)
		rig.Eventually(t, func() error {
			if files, _ := filepath.Glob(filepath.Join(dir, "*"+suffix)); len(files) < 2 {
				return errors.New("fewer than two reports are buffered")
			}
			return nil
		})
		stop()

		restart := int64(stream.TimeOf(time.Now()))
		background(t, run)
		oslo := probefeed.Agent{Name: "oslo", TokenFile: confval.Path(lab.Home.Write("token", token.Reveal()))}
		service := feedtest.Start(t, probefeed.New(probefeed.Config{Listen: "127.0.0.1:9180", TLS: server, Agents: []probefeed.Agent{oslo}}))
		records := service.Until("a new report", func(records []feedtest.Record) bool {
			return len(records) > 0 && records[len(records)-1].Value.(*schemas.Traceroute).Measured > restart
		})
		var got []string
		for _, record := range records[:8] {
			r := record.Value.(*schemas.Traceroute)
			text := fmt.Sprintf("%s %s>%s old=%t reached=%t %d/%d", r.Vantage, r.Source, r.Destination, r.Measured < restart, r.Reached, r.Received, r.Sent)
			for _, hop := range r.Hops {
				text += fmt.Sprintf(" %d:%s:%d", hop.Ttl, hop.Replies[0].Address, hop.Replies[0].IcmpType)
			}
			got = append(got, text)
		}
		want := slices.Repeat([]string{
			fmt.Sprintf("oslo %v>%v old=true reached=true 0/0 1:%[2]v:0", near.Addr, far.Addr),
			fmt.Sprintf("oslo %v>%v old=true reached=true 3/3", near.Addr, far.Addr),
			"oslo ::1>::1 old=true reached=true 0/0 1:::1:129",
			"oslo ::1>::1 old=true reached=true 3/3",
		}, 2)
		if !slices.Equal(got, want) {
			t.Errorf("got  %q\nwant %q", got, want)
		}
	})
}

func TestOnlyTheServiceSettlesAReport(t *testing.T) {
	t.Parallel()
	answers := []int{
		http.StatusUnauthorized, http.StatusNoContent, http.StatusUnprocessableEntity,
		http.StatusTemporaryRedirect, http.StatusOK, http.StatusNoContent,
	}
	requests := make(chan string, 2*len(answers))
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		report, _ := io.ReadAll(r.Body)
		w.Header().Set("Location", "/elsewhere")
		w.WriteHeader(answers[min(len(requests), len(answers)-1)])
		requests <- strings.TrimPrefix(r.URL.Path, probefeed.ReportPath) + string(report)
	}))
	defer server.Close()
	dir := t.TempDir()
	b := mustOpen(t, dir, 1<<20)
	for _, report := range []string{"a", "b", "c"} {
		if _, err := b.add([]byte(report)); err != nil {
			t.Fatal(err)
		}
	}
	a := mustNew(t, configFor(server.URL, "127.0.0.1"))
	background(t, func(ctx context.Context) { a.deliver(ctx, b) })
	rig.Eventually(t, func() error {
		if files, _ := filepath.Glob(filepath.Join(dir, "*")); files != nil {
			return fmt.Errorf("still buffered: %v", files)
		}
		return nil
	})
	got := ""
	for range len(requests) {
		got += <-requests
	}
	if got != "aabccc" {
		t.Errorf("sent %s", got)
	}
}

func TestSettingsAreChecked(t *testing.T) {
	for want, cfg := range map[string]Config{
		"in the clear":     configFor("http://192.0.2.9:9180", "127.0.0.1"),
		"should be a URL":  configFor("needle.test:9180", "127.0.0.1"),
		"no user":          configFor("https://oslo:secret@needle.test", "127.0.0.1"),
		"one routed host":  configFor("http://[::1]:9180", "224.0.0.1"),
		"twice":            configFor("http://localhost:9180", "127.0.0.1", "::ffff:127.0.0.1"),
		"set probe.server": configFor("https://needle.test"),
	} {
		err := cfg.Validate()
		if err == nil {
			_, err = New(cfg, nil)
		}
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
