package main

import (
	"context"
	"errors"

	"github.com/spf13/cobra"

	"github.com/needle-bgp/needle/internal/app/config"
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

// dropDataset deletes the rows of the configured dataset.
func dropDataset(ctx context.Context, cfg config.Config) error {
	db, err := openStore(ctx, cfg)
	if err != nil {
		return err
	}
	return errors.Join(db.DropDataset(ctx, cfg.Dataset), db.Close())
}
