package store_test

import (
	"testing"

	"github.com/needle-bgp/needle/internal/output/store"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/topics"
)

func TestOldRowsStayUntilTheirReplacementIsCommitted(t *testing.T) {
	s, ctx := embedded(t), t.Context()
	old := s.Sink(ctx, store.DefaultDataset, everyTable)
	must(t, old.Write(topics.Alerts.Log, then, &schemas.Alert{Id: "old", Version: 1}))
	must(t, old.Close(ctx))
	draft := func() store.Replacement {
		r, err := s.Replace(ctx, store.DefaultDataset)
		must(t, err)
		fill(t, s.Sink(ctx, r.Draft, everyTable), 100)
		expect(t, s, "SELECT id FROM alerts WHERE dataset = 'live'", "[[old]]")
		return r
	}
	must(t, draft().Discard(ctx))
	expect(t, s, "SELECT dataset, id FROM alerts", "[[live old]]")

	must(t, draft().Commit(ctx))
	expectFixture(t, s)
	if datasets, err := s.Datasets(ctx); err != nil || len(datasets) != 1 || datasets[0].Name != store.DefaultDataset {
		t.Errorf("got the datasets %v, %v", datasets, err)
	}
}
