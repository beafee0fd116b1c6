package service

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kfake"

	"github.com/needle-bgp/needle/internal/output/store"
	"github.com/needle-bgp/needle/internal/output/store/storetest"
	"github.com/needle-bgp/needle/internal/refdata/watchlist"
	"github.com/needle-bgp/needle/schemas"
)

func TestBlindSpotsTakeOneLineForEachCause(t *testing.T) {
	var log strings.Builder
	spots := blindSpots{log: slog.New(slog.NewTextHandler(&log, nil))}
	noRoute := []schemas.Sign{schemas.Sign_SIGN_NO_ROUTE}
	for i := range maxLogged + 1 {
		spots.note(&schemas.Anomaly{Prefix: fmt.Sprintf("10.%d.0.0/16", 100+i), Signs: noRoute, Open: true})
	}
	spots.note(&schemas.Anomaly{Prefix: "192.0.2.0/24", Signs: noRoute, Open: true, Partial: true})
	spots.note(&schemas.Anomaly{Prefix: "10.0.0.0/24", Signs: noRoute})
	spots.note(&schemas.Anomaly{Prefix: "10.0.1.0/24", Signs: []schemas.Sign{schemas.Sign_SIGN_NEW_ORIGIN}, Open: true})
	spots.flush()
	spots.flush()
	lines := strings.Split(strings.TrimSpace(log.String()), "\n")
	if len(lines) != 2 || !strings.Contains(lines[0], `prefixes=11 first="10.100.0.0/16 `) || !strings.HasSuffix(lines[0], `10.109.0.0/16"`) ||
		!strings.HasSuffix(lines[1], `on trust" prefixes=1 first=192.0.2.0/24`) {
		t.Errorf("the log has:\n%s", &log)
	}
}

// lineWatch notes whether any write has had its text.
type lineWatch struct {
	text string
	seen atomic.Bool
}

func (w *lineWatch) Write(line []byte) (int, error) {
	if strings.Contains(string(line), w.text) {
		w.seen.Store(true)
	}
	return len(line), nil
}

func TestTheLogNamesAListedPrefixWithNoRoute(t *testing.T) {
	t.Parallel()
	dsn := storetest.DSN(t)
	for _, runtime := range []string{"local", "kafka"} {
		t.Run(runtime, func(t *testing.T) {
			cfg, _ := notifying(t)
			cfg.Dataset, cfg.Anomalies.Learning = runtime, time.Second
			var err error
			if cfg.Reference.Watch, err = watchlist.Parse("192.0.2.0/24:\n  asn: 64511\n203.0.113.0/24:\n  asn: 64511\n"); err != nil {
				t.Fatal(err)
			}
			if runtime == "kafka" {
				brokers, err := kfake.NewCluster(kfake.NumBrokers(1))
				if err != nil {
					t.Fatal(err)
				}
				t.Cleanup(brokers.Close)
				cfg.Kafka.Brokers, cfg.Kafka.Partitions = brokers.ListenAddrs(), 1
			}
			log := &lineWatch{text: "prefixes=1 first=203.0.113.0/24"}
			run(t, &Service{
				Config: cfg, Roles: Roles{Processors: true, Sink: true}, feeds: []namedFeed{{Feed: hijackFeed{}, name: "routes"}},
				Log:       slog.New(slog.NewTextHandler(io.MultiWriter(t.Output(), log), nil)),
				OpenStore: func(ctx context.Context) (*store.Store, error) { return store.Open(ctx, store.Config{DSN: dsn}) },
			})
			eventually(t, "the line", log.seen.Load)
		})
	}
}
