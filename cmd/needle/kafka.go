package main

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/needle-bgp/needle/internal/app/config"
	"github.com/needle-bgp/needle/internal/app/service"
	"github.com/needle-bgp/needle/internal/output/store/chdb"
	"github.com/needle-bgp/needle/stream/kafka"
)

func addKafkaFlags(cmd *cobra.Command) {
	cmd.Flags().String("brokers", "", "Kafka brokers, as `host:port` with commas between")
	cmd.Flags().Int("partitions", 0, "`number` of partitions; the default is that of the topics, or 8 for new ones")
}

func connect(cmd *cobra.Command, cfg config.Config) (*kafka.Cluster, error) {
	cluster, err := service.Connect(cmd.Context(), cfg, cfg.Log.Logger(cmd.ErrOrStderr()), nil)
	return cluster, blameSettings(err)
}

// blameSettings marks an error as a usage error if wrong settings caused it.
func blameSettings(err error) error {
	if errors.Is(err, service.ErrSettings) || errors.Is(err, kafka.ErrWrongTopic) {
		return usageError(err)
	}
	return err
}

// needStore returns an error if neither a ClickHouse server is configured nor the
// embedded engine is installed. Without this check, the service would wait for a
// store for ever.
func needStore(cfg config.Config) error {
	if cfg.Store.DSN != "" {
		return nil
	}
	_, err := chdb.Library()
	return err
}
