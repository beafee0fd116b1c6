package batch

import (
	"sync"

	"github.com/needle-bgp/needle/internal/input/files"
	"github.com/needle-bgp/needle/stream"
)

// dropCounter adds up what the processors of a run drop at their caps.
type dropCounter struct {
	mu    sync.Mutex
	byCap map[string]int64
}

func (c *dropCounter) add(_ *stream.Stage, name string, n int) {
	if n == 0 {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.byCap == nil {
		c.byCap = map[string]int64{}
	}
	c.byCap[name] += int64(n)
}

// into puts the counts in a summary. The runtime must have settled.
func (c *dropCounter) into(s *files.Summary) *files.Summary {
	s.Dropped = c.byCap
	return s
}
