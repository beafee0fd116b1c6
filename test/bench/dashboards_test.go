package bench

import (
	"fmt"
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/output/store"
	"github.com/needle-bgp/needle/internal/output/store/storetest"
	"github.com/needle-bgp/needle/test/deploy/boards"
)

// timePanels times each of Grafana's queries over the whole archive, at
// the choices that return the most.
func timePanels(b *testing.B, db *store.Store) {
	from := time.Date(2008, time.February, 23, 0, 0, 0, 0, time.UTC)
	view := boards.View{
		From: from, To: from.AddDate(0, 0, 2), Interval: 5 * time.Minute,
		Variables: map[string]string{"dataset": "archive", "show": "all", "prefix": "208.65.153.0/24"},
	}
	for _, q := range boards.Queries(b) {
		if q.SQL == "" {
			continue
		}
		var rows int
		took := median(func() cost {
			start := time.Now()
			rows = len(storetest.Rows(b, db, view.Fill(b, q.SQL)))
			return cost{wall: time.Since(start)}
		})
		atMost(b, fmt.Sprintf("%s (%d rows), ms", q.Name, rows), float64(took.wall.Milliseconds()), 300)
	}
}
