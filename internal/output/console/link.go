package console

import (
	"context"
	"errors"
	"net"
	"sync"

	"github.com/needle-bgp/needle/internal/output/store"
)

// link is a store that is opened on demand. An embedded engine that has been
// restarted has another port and other passwords, so a failure to dial drops it.
type link struct {
	open func(context.Context) (*store.Store, error)

	mu     sync.Mutex
	db     *store.Store
	closed bool
}

func (l *link) get(ctx context.Context) (_ *store.Store, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed {
		return nil, net.ErrClosed
	}
	if l.db == nil {
		l.db, err = l.open(ctx)
	}
	return l.db, err
}

func (l *link) QueryWith(ctx context.Context, query string, params store.Params, out store.Output) error {
	db, err := l.get(ctx)
	if err != nil {
		return err
	}
	err = db.QueryWith(ctx, query, params, out)
	if failure, ok := errors.AsType[*net.OpError](err); ok && failure.Op == "dial" && ctx.Err() == nil {
		l.mu.Lock()
		defer l.mu.Unlock()
		if l.db == db {
			l.db, err = nil, errors.Join(err, db.Close())
		}
	}
	return err
}

func (l *link) close() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	db := l.db
	if l.db, l.closed = nil, true; db == nil {
		return nil
	}
	return db.Close()
}
