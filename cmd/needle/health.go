package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/needle-bgp/needle/internal/app/ops"
)

func healthCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "health",
		Short: "Exit with 0 if a running needle is ready, or else say why not",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			cfg, err := loadConfig(cmd)
			if err != nil {
				return err
			}
			if err := ops.Probe(cmd.Context(), cfg.HTTP.Listen); err != nil {
				return err
			}
			_, err = fmt.Fprintln(cmd.OutOrStdout(), "ready")
			return err
		},
	}
	cmd.Flags().String("listen", ops.DefaultHTTP().Listen, "`address` that the service listens on")
	return cmd
}
