package main

import (
	"cmp"
	"context"
	"errors"

	"github.com/spf13/cobra"

	"github.com/needle-bgp/needle/internal/app/config"
	"github.com/needle-bgp/needle/internal/output/rows"
	"github.com/needle-bgp/needle/internal/output/store"
)

// addStoreFlags declares the flags that say where the store is.
func addStoreFlags(cmd *cobra.Command) {
	cmd.Flags().String("dsn", "", "`URL` of a ClickHouse server; prefer NEEDLE_STORE_DSN, which ps does not show")
	cmd.Flags().String("data-dir", "", "`folder` of the embedded store")
}

// openStore opens the store for writing. If there is none, the error says how
// to get one.
func openStore(ctx context.Context, cfg config.Config) (*store.Store, error) {
	return openStoreWith(ctx, cfg, store.Open)
}

type storeOpener func(context.Context, store.Config) (*store.Store, error)

func openStoreWith(ctx context.Context, cfg config.Config, open storeOpener) (*store.Store, error) {
	s, err := open(ctx, storeConfig(cfg.Store))
	if errors.Is(err, store.ErrConfig) {
		return nil, usageError(err)
	}
	return s, err
}

func storeConfig(s config.Store) store.Config {
	return store.Config{
		DSN: s.DSN, Dir: string(s.Dir), Cluster: s.Cluster,
		Password: s.Password, PasswordFile: s.PasswordFile, TLS: s.TLS,
	}
}

// openSink opens the store for the rows of one run. Call finish with the run's
// error, to get the first error of all. With replace, the dataset's old rows are
// deleted then, and only if all has gone well.
func openSink(ctx context.Context, cfg config.Config, tables rows.Options, replace bool) (_ *store.Sink, finish func(error) error, _ error) {
	db, err := openStore(ctx, cfg)
	if err != nil {
		return nil, nil, err
	}
	if !replace {
		sink := db.Sink(ctx, cfg.Dataset, tables)
		return sink, func(err error) error { return cmp.Or(err, sink.Close(ctx), db.Close()) }, nil
	}
	replacement, err := db.Replace(ctx, cfg.Dataset)
	if err != nil {
		return nil, nil, errors.Join(err, db.Close())
	}
	sink := db.Sink(ctx, replacement.Draft, tables)
	return sink, func(err error) error {
		// An interrupt must leave neither a draft nor half of a dataset behind.
		steady := context.WithoutCancel(ctx)
		if err = cmp.Or(err, sink.Close(steady)); err != nil {
			return errors.Join(err, replacement.Discard(steady), db.Close())
		}
		return cmp.Or(replacement.Commit(steady), db.Close())
	}, nil
}

// dropDataset deletes the rows of the configured dataset.
func dropDataset(ctx context.Context, cfg config.Config) error {
	db, err := openStore(ctx, cfg)
	if err != nil {
		return err
	}
	return errors.Join(db.DropDataset(ctx, cfg.Dataset), db.Close())
}
