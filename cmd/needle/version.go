package main

import (
	"fmt"
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"

	"github.com/needle-bgp/needle/internal/output/store/chdb"
)

// release is set by the linker, in make dist.
var release string

// version returns the release, or else the version that the go command recorded in
// the binary.
func version() string {
	if info, ok := debug.ReadBuildInfo(); ok && release == "" {
		return info.Main.Version
	}
	return release
}

func versionCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "version",
		Short: "Print the version",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			_, err := fmt.Fprintf(cmd.OutOrStdout(), "needle %s\nbuilt by %s for %s/%s\nneedle setup fetches the ClickHouse engine %s\n",
				version(), runtime.Version(), runtime.GOOS, runtime.GOARCH, chdb.Version)
			return err
		},
	}
}
