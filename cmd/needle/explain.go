package main

import (
	"cmp"
	"fmt"
	"io"
	"net/netip"

	"github.com/spf13/cobra"

	"github.com/needle-bgp/needle/internal/app/batch"
	"github.com/needle-bgp/needle/internal/app/config"
	"github.com/needle-bgp/needle/internal/base/prose"
	"github.com/needle-bgp/needle/internal/output/explain"
	"github.com/needle-bgp/needle/internal/output/store"
)

func explainCommand() *cobra.Command {
	var input inputFlags
	cmd := &cobra.Command{
		Use:   "explain PREFIX [INPUT...]",
		Short: "Say what was seen for a prefix, and why it did or did not alert",
		Long: `Say what was seen for a prefix and its more-specifics, and why that did or did not
raise an alert. With inputs it analyses them, and otherwise it asks the store.`,
		Example: `  needle explain 192.0.2.0/24
  needle explain --watch prefixes.yml 192.0.2.0/24 archive/`,
		Args: cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			prefix, err := netip.ParsePrefix(args[0])
			if err != nil {
				return usageError(fmt.Errorf("%q is not a prefix, such as 192.0.2.0/24", args[0]))
			}
			cfg, err := loadWithReference(cmd)
			if err != nil {
				return err
			}
			story := explain.New(prefix)
			var trouble error
			if needInput(cmd, args[1:]) != nil {
				err = loadStory(cmd, cfg, story)
			} else {
				trouble, err = analyzeStory(cmd, cfg, &input, args[1:], story)
			}
			if err != nil {
				return err
			}
			page := &prose.Page{Width: reportWidth(cmd.OutOrStdout())}
			story.Tell(page, settingsFor(cfg, story.Prefix))
			_, err = io.WriteString(cmd.OutOrStdout(), page.String())
			return cmp.Or(err, trouble)
		},
	}
	input.add(cmd)
	addWatchFlags(cmd)
	addStoreFlags(cmd)
	cmd.Flags().String("dataset", "", "`name` of the stored dataset (default live)")
	return cmd
}

func loadStory(cmd *cobra.Command, cfg config.Config, story *explain.Story) error {
	db, err := openStoreWith(cmd.Context(), cfg, store.OpenReadOnly)
	if err != nil {
		return err
	}
	defer db.Close()
	return story.Load(cmd.Context(), db, cfg.Dataset)
}

func analyzeStory(cmd *cobra.Command, cfg config.Config, input *inputFlags, names []string, story *explain.Story) (trouble, err error) {
	in, err := input.find(cmd, cfg, names)
	if err != nil {
		return nil, err
	}
	summary, err := in.Analyze(cmd.Context(), cfg, batch.Collect(story))
	if err != nil {
		return nil, err
	}
	return warn(cmd.ErrOrStderr(), summary, false), nil
}

func settingsFor(cfg config.Config, prefix netip.Prefix) explain.Settings {
	data, least := cfg.Reference, cfg.Alerts.MinMonitors
	levels, defaults := cfg.Alerts.Confidence, config.Default().Alerts.Confidence
	settings := explain.Settings{
		Watching: watching(cfg, prefix), Witnesses: cfg.Alerts.Witnesses,
		Watched: cmp.Or(levels.Watched, defaults.Watched), Unwatched: cmp.Or(levels.Unwatched, defaults.Unwatched),
		MinMonitors: map[string]uint32{
			"hijack": least.Hijack, "forged_path": least.ForgedPath, "leak": least.Leak, "path_anomaly": least.PathAnomaly,
			"more_specific": least.MoreSpecific, "rpki_invalid": least.RPKIInvalid, "policy": least.Policy, "visibility": least.Visibility,
		},
		Judged: cfg.Anomalies.All || data.Watch != nil || data.RPKI != nil || data.Relations != nil,
	}
	if data.Watch.Match(prefix) != nil {
		settings.VisibilityLoss = cfg.Anomalies.VisibilityLoss
	}
	return settings
}

func watching(cfg config.Config, prefix netip.Prefix) string {
	switch list := cfg.Reference.Watch; {
	case list.Match(prefix) != nil:
		entry := list.Match(prefix)
		return fmt.Sprintf("The watch list has it under %s, with the origins %v.", entry.Prefix, entry.ASNs)
	case list.Covers(prefix):
		return "The watch list says to ignore it."
	case list != nil:
		return "It is not on the watch list."
	}
	return ""
}
