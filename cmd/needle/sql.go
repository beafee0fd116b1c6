package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/needle-bgp/needle/internal/output/store"
	"github.com/needle-bgp/needle/internal/output/store/format"
)

// maxQuerySize is ClickHouse's own default limit.
const maxQuerySize = 256 << 10

type sqlFlags struct {
	format, example string
	examples, write bool
}

func sqlCommand() *cobra.Command {
	var flags sqlFlags
	cmd := &cobra.Command{
		Use:   "sql [QUERY]",
		Short: "Query the store",
		Long: `Run one ClickHouse query, given as an argument or on standard input.

SHOW TABLES lists the tables, such as incidents, alerts and events. Each has a
dataset column. Those that end in _rows may hold a row twice: leave them alone.`,
		Example: `  needle sql "SELECT start, summary FROM incidents WHERE significant ORDER BY start"
  needle sql --example flapping --format csv
  needle sql "DESCRIBE events"`,
		RunE: flags.run,
	}
	cmd.Flags().StringVar(&flags.format, "format", "table", "table, json (an object a line), csv or tsv")
	cmd.Flags().StringVar(&flags.example, "example", "", "run the example query of this `name`")
	cmd.Flags().BoolVar(&flags.examples, "examples", false, "list the example queries")
	cmd.Flags().BoolVar(&flags.write, "write", false, "allow a statement that changes the store")
	addStoreFlags(cmd)
	return cmd
}

func (f *sqlFlags) run(cmd *cobra.Command, args []string) (err error) {
	out, err := format.New(f.format, cmd.OutOrStdout())
	if err != nil {
		return usageError(err)
	}
	if f.examples {
		return listExamples(out)
	}
	query, err := f.query(cmd.InOrStdin(), args)
	if err != nil {
		return usageError(err)
	}
	cfg, err := loadConfig(cmd)
	if err != nil {
		return err
	}
	open := store.OpenReadOnly
	if f.write {
		open = store.Open
	}
	s, err := openStoreWith(cmd.Context(), cfg, open)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.Close()) }()
	if err := s.Query(cmd.Context(), query, out); err != nil {
		return err
	}
	return out.Flush()
}

func (f *sqlFlags) query(stdin io.Reader, args []string) (string, error) {
	errNoQuery := errors.New("no query: give one as an argument or on standard input, or see --examples")
	var query string
	switch {
	case len(args) > 1:
		return "", fmt.Errorf("got %d arguments: put the query in quotes", len(args))
	case f.example != "" && len(args) > 0:
		return "", errors.New("give a query or --example, not both")
	case f.example != "":
		return exampleQuery(f.example)
	case len(args) == 1 && args[0] != "-":
		query = args[0]
	default:
		if file, ok := stdin.(*os.File); ok && len(args) == 0 && term.IsTerminal(int(file.Fd())) {
			return "", errNoQuery
		}
		text, err := io.ReadAll(io.LimitReader(stdin, maxQuerySize+1))
		if err != nil {
			return "", fmt.Errorf("reading the query: %w", err)
		}
		query = string(text)
	}
	if len(query) > maxQuerySize {
		return "", fmt.Errorf("the query is longer than %d bytes", maxQuerySize)
	}
	query = strings.TrimSpace(strings.TrimPrefix(query, "\ufeff"))
	if query == "" {
		return "", errNoQuery
	}
	return query, nil
}

func exampleQuery(name string) (string, error) {
	examples, err := store.Examples()
	if err != nil {
		return "", err
	}
	var names []string
	for _, e := range examples {
		if e.Name == name {
			return e.Query, nil
		}
		names = append(names, e.Name)
	}
	return "", fmt.Errorf("no example is named %q: use one of %s", name, strings.Join(names, ", "))
}

func listExamples(out format.Writer) error {
	examples, err := store.Examples()
	if err != nil {
		return err
	}
	err = out.Header([]string{"example", "shows"})
	for _, e := range examples {
		err = errors.Join(err, out.Row([]any{e.Name, e.Title}))
	}
	return errors.Join(err, out.Flush())
}
