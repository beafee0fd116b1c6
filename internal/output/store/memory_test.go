package store_test

import (
	"io"
	"testing"

	"github.com/needle-bgp/needle/internal/output/store"
	"github.com/needle-bgp/needle/internal/output/store/format"
	"github.com/needle-bgp/needle/internal/output/store/storetest"
)

func TestAQueryPastTheMemoryLimitIsStopped(t *testing.T) {
	const heavy = "SELECT uniqExact(toString(arrayJoin(range(2000000))))"
	for _, cfg := range []store.Config{{Dir: storetest.Dir(t)}, {DSN: storetest.DSN(t)}} {
		storetest.Open(t, cfg)
		s, err := store.OpenReadOnly(t.Context(), cfg)
		must(t, err)
		out, err := format.New("csv", io.Discard)
		must(t, err)
		must(t, s.Query(t.Context(), heavy, out))
		must(t, s.LimitMemory(t.Context(), 16<<20))
		if err := s.Query(t.Context(), heavy, out); !store.IsOutOfMemory(err) {
			t.Errorf("got %v", err)
		}
		expect(t, s, "SELECT getSetting('readonly')", "[[1]]")
		must(t, s.Close())
	}
}
