package console

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"

	"golang.org/x/sync/semaphore"

	"github.com/needle-bgp/needle/internal/output/store"
)

// link is a store that is opened on demand. An embedded engine that has been
// restarted has another port and other passwords, so a failure to dial drops it.
type link struct {
	open func(context.Context) (*store.Store, error)
	// queries bounds those that run at once, and queryBytes the memory of each.
	queries    *semaphore.Weighted
	queryBytes uint64

	mu     sync.Mutex
	db     *store.Store
	closed bool
}

func (l *link) get(ctx context.Context) (*store.Store, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed {
		return nil, net.ErrClosed
	}
	if l.db != nil {
		return l.db, nil
	}
	db, err := l.open(ctx)
	if err != nil {
		return nil, err
	}
	if err := db.LimitMemory(ctx, l.queryBytes); err != nil {
		return nil, errors.Join(err, db.Close())
	}
	l.db = db
	return db, nil
}

func (l *link) QueryWith(ctx context.Context, query string, params store.Params, out store.Output) error {
	if err := l.queries.Acquire(ctx, 1); err != nil {
		return err
	}
	defer l.queries.Release(1)
	db, err := l.get(ctx)
	if err != nil {
		return err
	}
	err = db.QueryWith(ctx, query, params, out)
	if store.IsOutOfMemory(err) {
		return fmt.Errorf("a query needs too much memory; choose a shorter time range, or raise console.query_mib: %w", err)
	}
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
