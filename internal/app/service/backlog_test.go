package service

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/prometheus/client_golang/prometheus/testutil"

	"github.com/needle-bgp/needle/internal/app/ops"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream/kafka"
	"github.com/needle-bgp/needle/topics"
)

// startBacklog runs a small backlog on a store that calls before for each batch.
// finish closes it, and returns the names of what was stored.
func startBacklog(t *testing.T, limit int, before func() error) (b *backlog, finish func() []string) {
	log := slog.New(slog.DiscardHandler)
	s := &Service{Log: log, server: ops.New(), trouble: newTrouble(log, "here"), storePatience: defaultStorePatience}
	b = s.newBacklog()
	b.limit = limit
	var stored []string
	done := make(chan error)
	go func() {
		done <- b.run(t.Context(), func(_ context.Context, batch iter.Seq[kafka.Record]) error {
			if err := before(); err != nil {
				return err
			}
			for r := range batch {
				stored = append(stored, r.Dataset)
			}
			return nil
		})
	}()
	synctest.Wait()
	return b, func() []string {
		b.close()
		if err := <-done; err != nil {
			t.Error(err)
		}
		return slices.DeleteFunc(stored, func(name string) bool { return name == "" }) // health alerts
	}
}

// addNamed adds a record for each name, and keeps the name in place of a dataset.
func addNamed(t *testing.T, b *backlog, names string) {
	for name := range strings.FieldsSeq(names) {
		r := kafka.Record{Dataset: name}
		switch name[0] {
		case 'u':
			r.Topic, r.Value = topics.Updates.Log, &schemas.Update{}
		case 'o', 'e': // an open report, and one that has ended
			r.Topic, r.Value = topics.Anomalies.Log, &schemas.Anomaly{Open: name[0] == 'o'}
		default: // info, warning and critical
			r.Topic, r.Value = topics.Alerts.Log, &schemas.Alert{Severity: schemas.Severity(strings.IndexByte("iwc", name[0]))}
		}
		if err := b.add(t.Context(), []kafka.Record{r}, nil); err != nil {
			t.Error(err)
		}
	}
}

func TestAFullBacklogDropsAlertsLastAndSaysSo(t *testing.T) {
	for _, c := range []struct {
		add, kept     string
		other, alerts int
	}{
		{"c1 o1 u1 u2", "c1 o1 u1 u2", 0, 0},
		{"c1 o1 u1 u2 u3", "c1 o1 u2 u3", 1, 0},
		{"i1 e1 o1 o2 u1 o3", "i1 e1 o2 o3", 2, 0},
		{"c1 w1 i1 e1 w2", "c1 w1 i1 w2", 1, 0},
		{"c1 w1 i1 w2 c2 u1 c3", "c1 w2 c2 c3", 1, 2},
	} {
		for _, fault := range []string{"hangs", "fails"} {
			t.Run(c.add+" "+fault, func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					mended := make(chan struct{})
					b, finish := startBacklog(t, 4, func() error {
						if fault == "hangs" {
							<-mended
						}
						select {
						case <-mended:
							return nil
						default:
							return errors.New("refused")
						}
					})
					checkpoints := 0
					if err := b.add(t.Context(), nil, func() error { checkpoints++; return nil }); err != nil {
						t.Fatal(err)
					}
					addNamed(t, b, c.add)
					close(mended)
					if got := strings.Join(finish(), " "); got != c.kept || checkpoints != 1 {
						t.Errorf("stored %q and %d checkpoints; want %q and 1", got, checkpoints, c.kept)
					}

					dropped := func(topic string) int { return int(testutil.ToFloat64(b.dropped.WithLabelValues(topic))) }
					other, alerts := dropped(topics.Updates.Name)+dropped(topics.Anomalies.Name), dropped(topics.Alerts.Name)
					if other != c.other || alerts != c.alerts {
						t.Errorf("counted %d alerts and %d others; want %d and %d", alerts, other, c.alerts, c.other)
					}
					told, _ := b.service.trouble.toAnnounce()
					if c.other == 0 {
						if told != nil {
							t.Errorf("nothing was dropped, but the channels hear %v", told)
						}
						return
					}
					total := fmt.Sprint("dropped ", c.other+c.alerts, " record")
					if len(told) < 2 || !told[0].Open || told[len(told)-1].Open || !strings.Contains(told[len(told)-1].Summary, total) {
						t.Errorf("the channels hear %v; want an opening, and an end with %q", told, total)
					}
				})
			})
		}
	}
}

func TestASlowStoreLosesNothingAndTheChannelsAreTold(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, finish := startBacklog(t, 4, func() error {
			time.Sleep(defaultStorePatience / 2)
			return nil
		})
		addNamed(t, b, strings.Repeat("u ", 100))
		if got := len(finish()); got != 100 {
			t.Errorf("%d of 100 were stored", got)
		}
		told, _ := b.service.trouble.toAnnounce()
		if len(told) != 2 || !told[0].Open || told[1].Open || !strings.Contains(told[0].Summary, "alerts come late") {
			t.Errorf("the channels hear %v; want that alerts come late, and then the end of that", told)
		}
	})
}
