package main

import (
	"github.com/spf13/cobra"

	"github.com/needle-bgp/needle/internal/asrel"
	"github.com/needle-bgp/needle/internal/config"
	"github.com/needle-bgp/needle/internal/rpki"
	"github.com/needle-bgp/needle/internal/watchlist"
)

// addReferenceFlags declares the files that routes are judged against.
func addReferenceFlags(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.String("watch", "", "`file` of prefixes to watch, in the format of BGPalerter's prefixes.yml")
	flags.String("rpki", "", "`file` of ROAs and ASPAs from rpki-client or Routinator")
	flags.String("as-rel", "", "`file` of AS relationships from CAIDA")
}

// addWatchFlags is for the commands that run processors.
func addWatchFlags(cmd *cobra.Command) {
	addReferenceFlags(cmd)
	cmd.Flags().Bool("watch-all", false, "watch every prefix, against what has been seen of it before")
}

// loadWithReference is loadConfig, with the files of reference data read.
func loadWithReference(cmd *cobra.Command) (config.Config, error) {
	cfg, err := loadConfig(cmd)
	if err != nil {
		return cfg, err
	}
	data := &cfg.Reference
	if cfg.Watch != "" {
		data.Watch, err = watchlist.Read(string(cfg.Watch))
	}
	if cfg.RPKI != "" && err == nil {
		data.RPKI, err = rpki.Read(string(cfg.RPKI))
	}
	if cfg.ASRel != "" && err == nil {
		data.Relations, err = asrel.Read(string(cfg.ASRel))
	}
	if err != nil {
		return cfg, usageError(err)
	}
	return cfg, nil
}
