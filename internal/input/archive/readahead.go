package archive

import (
	"context"
	"sync"
)

const (
	chunkSize   = 128 << 10
	chunksAhead = 16
)

var chunks = sync.Pool{New: func() any { return new([chunkSize]byte) }}

type chunk struct {
	buf    *[chunkSize]byte
	unread []byte
	err    error // follows the bytes
}

// ahead reads its source on another goroutine.
type ahead struct {
	ctx     context.Context
	cancel  context.CancelFunc
	ready   chan chunk
	current chunk
}

func readAhead(ctx context.Context, open opener) *ahead {
	ctx, cancel := context.WithCancel(ctx)
	a := &ahead{ctx: ctx, cancel: cancel, ready: make(chan chunk, chunksAhead)}
	go a.produce(open)
	return a
}

func (a *ahead) produce(open opener) {
	src, err := open(a.ctx)
	if err != nil {
		a.ready <- chunk{err: err}
		return
	}
	defer src.Close()
	for err == nil {
		buf := chunks.Get().(*[chunkSize]byte)
		var n int
		n, err = src.Read(buf[:])
		select {
		case a.ready <- chunk{buf: buf, unread: buf[:n], err: err}:
		case <-a.ctx.Done():
			return
		}
	}
}

func (a *ahead) Read(p []byte) (int, error) {
	for len(a.current.unread) == 0 {
		if a.current.buf != nil {
			chunks.Put(a.current.buf)
			a.current.buf = nil
		}
		if a.current.err != nil {
			return 0, a.current.err
		}
		select {
		case a.current = <-a.ready:
		case <-a.ctx.Done():
		}
		if err := a.ctx.Err(); err != nil {
			a.current = chunk{err: err}
		}
	}
	n := copy(p, a.current.unread)
	a.current.unread = a.current.unread[n:]
	return n, nil
}

// Close does not wait for the goroutine, which standard input can block.
func (a *ahead) Close() error {
	a.cancel()
	return nil
}
