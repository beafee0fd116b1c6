package service

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kfake"

	"github.com/needle-bgp/needle/internal/app/config"
	"github.com/needle-bgp/needle/internal/app/ops"
	"github.com/needle-bgp/needle/internal/base/confval"
	"github.com/needle-bgp/needle/internal/input/feed/probefeed"
	"github.com/needle-bgp/needle/internal/output/store"
	"github.com/needle-bgp/needle/internal/output/store/storetest"
	"github.com/needle-bgp/needle/internal/protocol/bgp"
	"github.com/needle-bgp/needle/internal/protocol/bmp/bmptest"
	"github.com/needle-bgp/needle/internal/testenv"
)

// hungServer accepts connections and never answers, until it is closed.
func hungServer(t *testing.T) net.Listener {
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		var held []net.Conn
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			held = append(held, conn)
		}
		for _, conn := range held {
			_ = conn.Close()
		}
	}()
	return listener
}

// turnOnIdleFeeds turns on a feed of every kind, none of which gets any input.
func turnOnIdleFeeds(t *testing.T, cfg *config.Config) {
	token := filepath.Join(t.TempDir(), "token")
	if err := os.WriteFile(token, []byte(strings.Repeat("t", 32)), 0o600); err != nil {
		t.Fatal(err)
	}
	cfg.BMP.Listen, cfg.Flows.Listen = testenv.FreeAddr(t), "127.0.0.1:0"
	cfg.Monitor.Listen, cfg.Monitor.ASN = "127.0.0.1:0", 64496
	cfg.Probes.Listen, cfg.Probes.Agents = "127.0.0.1:0", []probefeed.Agent{{Name: "agent", TokenFile: confval.Path(token)}}
	cfg.RISLive.On, cfg.RISLive.URL = true, "ws://"+testenv.FreeAddr(t)
	cfg.RTR.Server = hungServer(t).Addr().String()
	cfg.OpenBMP.Brokers = []string{testenv.FreeAddr(t)}
}

func run(t *testing.T, s *Service) {
	s.Log = cmp.Or(s.Log, slog.New(slog.NewTextHandler(t.Output(), nil)))
	done := make(chan error, 1)
	go func() { done <- s.Run(t.Context()) }()
	t.Cleanup(func() {
		if err := <-done; err != nil {
			t.Error(err)
		}
	})
}

// await waits for some notices, in any order and among others.
func (h webhook) await(t *testing.T, want ...string) {
	t.Helper()
	missing := map[string]bool{}
	for _, notice := range want {
		missing[notice] = true
	}
	for timeout := time.After(2 * time.Minute); len(missing) > 0; {
		select {
		case got := <-h:
			delete(missing, got)
		case <-timeout:
			t.Fatalf("the webhook never heard %q", slices.Sorted(maps.Keys(missing)))
		}
	}
}

func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(2 * time.Minute); !done(); time.Sleep(100 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("still waiting for", what)
		}
	}
}

func sendRoute(t *testing.T, addr string) {
	conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", addr)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	peer := bmptest.Peer{
		Local:  bmptest.Speaker{Address: netip.MustParseAddr("192.0.2.1"), AS: 64496},
		Remote: bmptest.Speaker{Address: netip.MustParseAddr("192.0.2.2"), AS: 64500},
	}
	route := peer.Announce(bgp.Route{Path: []uint32{64500}, NextHop: peer.Remote.Address}, netip.MustParsePrefix("198.51.100.0/24"))
	if _, err := conn.Write(slices.Concat(bmptest.Initiation("r1"), peer.Up(), route)); err != nil {
		t.Fatal(err)
	}
}

// On Kafka, the process with the feeds has neither channels nor a store.
func TestIdleFeedsAndAHungStoreAreReportedAndResolved(t *testing.T) {
	t.Parallel()
	dsn := storetest.DSN(t)
	db := storetest.Open(t, store.Config{DSN: dsn})
	for _, runtime := range []string{"local", "kafka"} {
		t.Run(runtime, func(t *testing.T) {
			cfg, hook := notifying(t)
			cfg.Dataset, cfg.Alerts.FeedLost = runtime, time.Second
			hung := hungServer(t)
			var mended atomic.Bool
			sink := &Service{Config: cfg, Roles: Roles{Ingest: true, Sink: true}, storePatience: 2 * time.Second}
			sink.OpenStore = func(ctx context.Context) (*store.Store, error) {
				if mended.Load() {
					return store.Open(ctx, store.Config{DSN: dsn})
				}
				return store.Open(ctx, store.Config{DSN: "clickhouse://" + hung.Addr().String()})
			}
			ingest := sink
			if runtime == "kafka" {
				brokers, err := kfake.NewCluster(kfake.NumBrokers(1))
				if err != nil {
					t.Fatal(err)
				}
				t.Cleanup(brokers.Close)
				sink.Config.Kafka.Brokers, sink.Config.Kafka.Partitions = brokers.ListenAddrs(), 1
				ingest = &Service{Config: sink.Config, Roles: Roles{Ingest: true}}
				ingest.Config.HTTP.Listen = testenv.FreeAddr(t)
			}
			turnOnIdleFeeds(t, &ingest.Config)
			run(t, sink)
			if ingest != sink {
				run(t, ingest)
			}
			blames := func(s *Service, part string) bool {
				return regexp.MustCompile(`\b` + part + ": has ").MatchString(fmt.Sprint(ops.Probe(t.Context(), s.Config.HTTP.Listen)))
			}

			feeds, opened := []string{"bmp", "monitor", "flows", "probes", "rislive", "rtr", "openbmp"}, []string{"opened store"}
			for _, name := range feeds {
				opened = append(opened, "opened "+name+" feed")
			}
			hook.await(t, opened...)
			for _, name := range feeds {
				if !blames(ingest, name+" feed") {
					t.Errorf("/readyz does not blame %s", name)
				}
			}
			if !blames(sink, "store") {
				t.Error("/readyz does not blame the store")
			}

			mended.Store(true)
			_ = hung.Close()
			sendRoute(t, ingest.Config.BMP.Listen)
			hook.await(t, "resolved store", "resolved bmp feed")
			eventually(t, "/readyz", func() bool { return !blames(sink, "store") && !blames(ingest, "bmp feed") })
			eventually(t, "the rows", func() bool {
				rows := storetest.Rows(t, db, "SELECT DISTINCT subject, state FROM alerts WHERE kind = 'health' AND dataset = '"+runtime+
					"' AND subject IN ('bmp feed', 'rtr feed', 'store') ORDER BY subject")
				return fmt.Sprint(rows) == "[[bmp feed resolved] [rtr feed open] [store resolved]]"
			})
		})
	}
}
