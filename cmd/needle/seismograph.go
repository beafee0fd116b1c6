package main

import (
	"cmp"
	"encoding/csv"
	"fmt"
	"io"
	"slices"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/needle-bgp/needle/internal/app/batch"
	"github.com/needle-bgp/needle/internal/app/config"
	"github.com/needle-bgp/needle/internal/input/binsfile"
	"github.com/needle-bgp/needle/internal/output/report"
	"github.com/needle-bgp/needle/internal/refdata/profilefile"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
)

func seismographCommand() *cobra.Command {
	var saveProfile string
	cmd := &cobra.Command{
		Use:   "seismograph BINS.csv",
		Short: "Score minute counters by how far they are from normal",
		Long: `Score a table of minute counters. The scores go to standard output as CSV, and
the quakes to standard error.

The table has a column minute and any of updates, announcements, withdrawals,
aa_diff, aa_dup1, aa_dup2, aw, ww_dup, wa_dup and wa_diff. Other columns are
ignored. The first day is for training, unless a flag says otherwise.`,
		Example: `  needle seismograph bins.csv > scores.csv
  needle seismograph --save-profile normal.json last-week.csv > /dev/null
  needle seismograph --profile normal.json today.csv`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			cfg, err := loadSettings(cmd)
			if err != nil {
				return err
			}
			file, err := binsfile.Read(args[0])
			if err != nil {
				return err
			}
			cfg.Seismograph.Counters = file.Counters
			if err := loadProfile(&cfg); err != nil {
				return err
			}
			var scores report.Seismogram
			learned := profilefile.Collector{Counters: file.Counters}
			if err := batch.Score(cmd.Context(), cfg, file, batch.Collect(&scores), batch.Collect(&learned)); err != nil {
				return err
			}
			const widest = 100
			notes := cmd.ErrOrStderr()
			err = cmp.Or(writeScores(cmd.OutOrStdout(), file, &scores), scores.WriteText(notes, min(cmp.Or(terminalWidth(notes), widest), widest)))
			if err == nil && saveProfile != "" {
				err = learned.Save(saveProfile)
			}
			return err
		},
	}
	addProfileFlags(cmd, &saveProfile)
	return cmd
}

func addProfileFlags(cmd *cobra.Command, save *string) {
	flags := cmd.Flags()
	flags.String("train-until", "", "learn what is normal from the minutes before this `time`")
	flags.String("profile", "", "take what is normal from this saved `file`")
	flags.StringVar(save, "save-profile", "", "save what was learned to be normal in this `file`")
}

// loadProfile reads the seismograph's saved profile, if the settings name one.
func loadProfile(cfg *config.Config) (err error) {
	s := &cfg.Seismograph
	if s.ProfileFile == "" {
		return nil
	}
	if s.Profile, err = profilefile.Load(string(s.ProfileFile), s.CounterNames()); err != nil {
		return usageError(fmt.Errorf("seismograph.profile: %w", err))
	}
	return nil
}

// writeScores writes a row for each of the file's. A minute that was not scored
// is marked as missing, has no impact, and keeps the level of the one before.
func writeScores(w io.Writer, file *binsfile.File, scores *report.Seismogram) error {
	header := []string{"minute", "impact", "level", "learning", "missing", "quake"}
	for _, name := range file.Counters {
		header = append(header, "direction_"+name)
	}
	number := func(x float64) string { return strconv.FormatFloat(x, 'f', -1, 64) }
	rows := [][]string{header}
	minutes, quakes, score := scores.Minutes, scores.Quakes, &schemas.Impact{Learning: true}
	for _, bin := range file.Bins {
		missing := len(minutes) == 0 || minutes[0].Minute != bin.Minute
		if missing {
			score = &schemas.Impact{Level: score.Level, Learning: score.Learning}
		} else {
			score, minutes = minutes[0], minutes[1:]
		}
		for len(quakes) > 0 && quakes[0].End <= bin.Minute {
			quakes = quakes[1:]
		}
		quake := ""
		if len(quakes) > 0 && quakes[0].Start <= bin.Minute {
			quake = quakes[0].Id
		}
		direction := slices.Repeat([]string{"0"}, len(file.Counters))
		for _, d := range score.Direction {
			direction[slices.Index(file.Counters, d.Counter)] = number(d.Deviation)
		}
		rows = append(rows, append([]string{
			stream.Time(bin.Minute).UTC().Format(time.RFC3339), number(score.Impact), number(score.Level),
			strconv.FormatBool(score.Learning), strconv.FormatBool(missing), quake,
		}, direction...))
	}
	return csv.NewWriter(w).WriteAll(rows)
}
