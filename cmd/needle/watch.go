package main

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/internal/base/prose"
	"github.com/needle-bgp/needle/internal/refdata/watchlist"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
)

var asArgument = regexp.MustCompile(`^(?i:AS)?([0-9]+)$`)

func watchCommand() *cobra.Command {
	var input inputFlags
	draft := &cobra.Command{
		Use:   "init AS... [INPUT...]",
		Short: "Write a watch list from the routes that some ASes originate",
		Long: `Print a watch list of the prefixes that the ASes originate at the end of some
input, best a table dump. Read it before you use it: it trusts what it saw.`,
		Example: `  needle watch init AS64500 AS64501 bview.20240131.1600.gz > prefixes.yml
  needle watch init AS64500 --collector rrc00 --from 2024-01-31T16:00 --to 2024-01-31T16:05`,
		RunE: func(cmd *cobra.Command, args []string) error {
			var ases []uint32
			var names []string
			for _, arg := range args {
				if m := asArgument.FindStringSubmatch(arg); m == nil {
					names = append(names, arg)
				} else if as, err := strconv.ParseUint(m[1], 10, 32); err != nil || as == 0 {
					return usageError(fmt.Errorf("%s is not an AS number", arg))
				} else {
					ases = append(ases, uint32(as))
				}
			}
			if ases == nil || needInput(cmd, names) != nil {
				return usageError(errors.New("name at least one AS, and routes to read: a file, a folder or --collector"))
			}
			return draftWatchList(cmd, &input, ases, names)
		},
	}
	input.add(draft)
	root := &cobra.Command{Use: "watch", Short: "Work with watch lists", Args: cobra.NoArgs}
	root.AddCommand(draft)
	return root
}

func draftWatchList(cmd *cobra.Command, input *inputFlags, ases []uint32, names []string) error {
	cfg, err := loadConfig(cmd)
	if err != nil {
		return err
	}
	in, err := input.find(cmd, cfg, names)
	if err != nil {
		return err
	}
	observer := watchlist.NewObserver(ases)
	summary, err := in.Read(cmd.Context(), func(_ *stream.Log, _ stream.Time, record proto.Message) error {
		if u, ok := record.(*schemas.Update); ok {
			observer.Add(u)
		}
		return nil
	})
	if err != nil {
		return err
	}
	trouble := warn(cmd.ErrOrStderr(), summary, false)
	entries, rules := observer.List()
	if len(entries) == 0 {
		return errors.Join(errors.New("no route in the input has any of those ASes as its origin"), trouble)
	}
	if !summary.TableDump {
		// Rules about an AS would alert on every prefix and upstream that was missed.
		rules = nil
		cmd.PrintErrln("warning: the input had no table dump, so the list has only the prefixes that changed, and no rules about ASes")
	}
	cmd.PrintErrf("Found %s.\n", prose.Count(len(entries), "prefix"))
	return errors.Join(watchlist.Write(cmd.OutOrStdout(), entries, rules), trouble)
}
