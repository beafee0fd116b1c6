package tracker

import (
	"github.com/needle-bgp/needle/internal/rib"
	"github.com/needle-bgp/needle/stream"
)

// deadline is when to check whether a prefix's event has ended.
type deadline struct {
	at  stream.Time
	row rib.RowID
}

// deadlines is a binary min-heap. container/heap would allocate for each push.
type deadlines []deadline

func (d *deadlines) push(x deadline) {
	h := append(*d, x)
	for i := len(h) - 1; i > 0 && h[i].at < h[(i-1)/2].at; i = (i - 1) / 2 {
		h[i], h[(i-1)/2] = h[(i-1)/2], h[i]
	}
	*d = h
}

func (d *deadlines) pop() deadline {
	h := *d
	first := h[0]
	h[0], h = h[len(h)-1], h[:len(h)-1]
	for i := 0; ; {
		child := 2*i + 1
		if child+1 < len(h) && h[child+1].at < h[child].at {
			child++
		}
		if child >= len(h) || h[i].at <= h[child].at {
			break
		}
		h[i], h[child], i = h[child], h[i], child
	}
	*d = h
	return first
}

// popDue removes deadlines that have come and appends their rows, until rows holds
// a full batch.
func (d *deadlines) popDue(rows []rib.RowID, now stream.Time) []rib.RowID {
	for len(rows) < prefetchBatch && len(*d) > 0 && (*d)[0].at <= now {
		rows = append(rows, d.pop().row)
	}
	return rows
}
