package main

import (
	"errors"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/needle-bgp/needle/internal/probe/agent"
)

func probeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "probe",
		Short: "Run a probing agent",
		Long: `Send Paris traceroutes and pings to the addresses in probe.targets, and report
them to the service at probe.server, until stopped by SIGTERM or an interrupt.
Reports wait on disk while the service is down. With probe.orders.listen, also
send the probes that needle repair orders. Needs root or CAP_NET_RAW.`,
		Example: "  needle probe --config agent.yml",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			cfg, err := loadSettings(cmd)
			if err != nil {
				return err
			}
			a, err := agent.New(cfg.Probe, cfg.Log.Logger(cmd.ErrOrStderr()))
			if err != nil {
				return usageError(err)
			}
			if cfg.Probe.Server != "" && cfg.Store.Dir == "" {
				return usageError(errors.New("there is no home folder to buffer reports in; name a folder with --data-dir"))
			}
			return a.Run(cmd.Context(), filepath.Join(string(cfg.Store.Dir), "probe"))
		},
	}
	cmd.Flags().String("data-dir", "", "`folder` under which reports are buffered")
	return cmd
}
