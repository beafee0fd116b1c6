package store

import (
	"context"
	"crypto/rand"
	"fmt"
	"slices"

	"github.com/needle-bgp/needle/internal/output/rows"
)

// Replacement is the new rows of a dataset, whose old rows stay until Commit.
type Replacement struct {
	// Draft is the dataset to write the new rows to.
	Draft string

	store  *Store
	target string
}

// Replace begins to replace a dataset's rows. End it with Commit or Discard.
func (s *Store) Replace(ctx context.Context, dataset string) (Replacement, error) {
	r := Replacement{Draft: dataset, store: s, target: dataset}
	stored, err := s.Datasets(ctx)
	if slices.ContainsFunc(stored, func(d Dataset) bool { return d.Name == dataset }) {
		r.Draft += "~" + rand.Text()[:8] // No name that a user can give has a tilde.
	}
	return r, err
}

// Discard deletes the new rows.
func (r Replacement) Discard(ctx context.Context) error { return r.store.DropDataset(ctx, r.Draft) }

// Commit puts the new rows in the place of the old, one table after another. The
// draft stays whole until all of it has been copied.
func (r Replacement) Commit(ctx context.Context) error {
	if r.Draft == r.target {
		return nil
	}
	for _, name := range tableNames() {
		if err := r.replaceIn(ctx, name); err != nil {
			return r.store.explain(fmt.Errorf("dataset %q is only partly replaced, and all its new rows are in dataset %q: %s: %w", r.target, r.Draft, name, err))
		}
	}
	return r.Discard(ctx)
}

func (r Replacement) replaceIn(ctx context.Context, name string) error {
	if err := r.store.dropFrom(ctx, name, r.target); err != nil {
		return err
	}
	// FINAL picks among repeated rows, since the copy would lose their order.
	return r.store.conn.Exec(ctx, fmt.Sprintf(
		"INSERT INTO %[1]s_rows SELECT * REPLACE (%[2]s AS dataset) FROM (SELECT * FROM %[1]s_rows FINAL WHERE dataset = %[3]s)",
		name, literal(r.target), literal(r.Draft)))
}

func tableNames() []string { return rows.Names(rows.Options{Updates: true, Repairs: true}) }
