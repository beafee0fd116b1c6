package main

import (
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/needle-bgp/needle/internal/base/confval"
)

// timeRange holds the flags --from and --to.
type timeRange struct{ from, to string }

func (r *timeRange) addFlags(cmd *cobra.Command) {
	cmd.Flags().StringVar(&r.from, "from", "", "start at this `time`: RFC 3339, a date, or Unix seconds; UTC by default")
	cmd.Flags().StringVar(&r.to, "to", "", "stop before this `time`")
}

// parse returns the zero time for a flag that was not given.
func (r *timeRange) parse() (from, to time.Time, err error) {
	if r.from != "" {
		if from, err = confval.ParseTime(r.from); err != nil {
			return from, to, usageError(fmt.Errorf("--from: %w", err))
		}
	}
	if r.to != "" {
		if to, err = confval.ParseTime(r.to); err != nil {
			return from, to, usageError(fmt.Errorf("--to: %w", err))
		}
		if !to.After(from) {
			return from, to, usageError(errors.New("--to must be later than --from"))
		}
	}
	return from, to, nil
}
