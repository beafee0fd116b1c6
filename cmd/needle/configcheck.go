package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/needle-bgp/needle/internal/app/service"
)

func configCommand() *cobra.Command {
	root := &cobra.Command{Use: "config", Short: "Work with settings", Args: cobra.NoArgs}
	root.AddCommand(&cobra.Command{
		Use:   "check [FILE]",
		Short: "Check the settings and the files that they name, without starting anything",
		Args:  cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) > 0 {
				if err := cmd.Flags().Set("config", args[0]); err != nil {
					return err
				}
			}
			cfg, err := loadWithReference(cmd)
			if err != nil {
				return err
			}
			if _, err := readWeights(cfg); err != nil {
				return err
			}
			plan, err := service.Plan(cfg)
			if err != nil {
				return usageError(err)
			}
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "The settings are valid. needle run would use:\n  %s\n", strings.Join(plan, "\n  "))
			return err
		},
	})
	return root
}
