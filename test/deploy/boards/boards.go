// Package boards reads the queries out of the Grafana dashboards, and fills them
// in as Grafana and its ClickHouse plugin would.
package boards

import (
	"encoding/json"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/testenv"
)

// Query is that of a panel, a variable or an annotation. It has SQL or PromQL.
type Query struct {
	// Name is the dashboard's and then the query's own.
	Name string
	// Kind is the type of panel, or "variable" or "annotation".
	Kind string
	// Source is the data source's uid.
	Source      string
	SQL, PromQL string
	// Styled names the columns that the panel's overrides expect.
	Styled []string
}

type source struct{ UID string }

type target struct{ RawSQL, Expr string }

type board struct {
	Panels []struct {
		Title, Type string
		Datasource  source
		Targets     []target
		FieldConfig struct {
			Overrides []struct{ Matcher struct{ Options string } }
		}
	}
	Templating struct {
		List []struct {
			Name, Type, Query string
			Datasource        source
		}
	}
	Annotations struct {
		List []struct {
			Name       string
			Datasource source
			Target     target
		}
	}
}

// Queries returns those of every committed dashboard.
func Queries(tb testing.TB) (queries []Query) {
	tb.Helper()
	files, err := filepath.Glob(filepath.Join(testenv.Root(tb), "deploy/grafana/dashboards/*.json"))
	if err != nil || len(files) == 0 {
		tb.Fatalf("no dashboards: %v", err)
	}
	for _, file := range files {
		var b board
		data, err := os.ReadFile(file)
		if err == nil {
			err = json.Unmarshal(data, &b)
		}
		if err != nil {
			tb.Fatalf("%s: %v", file, err)
		}
		in := strings.TrimSuffix(filepath.Base(file), ".json") + ": "
		for _, v := range b.Templating.List {
			if v.Type == "query" {
				queries = append(queries, Query{Name: in + "$" + v.Name, Kind: "variable", Source: v.Datasource.UID, SQL: v.Query})
			}
		}
		for _, a := range b.Annotations.List {
			queries = append(queries, Query{Name: in + a.Name, Kind: "annotation", Source: a.Datasource.UID, SQL: a.Target.RawSQL})
		}
		for _, p := range b.Panels {
			q := Query{Name: in + p.Title, Kind: p.Type, Source: p.Datasource.UID}
			for _, o := range p.FieldConfig.Overrides {
				q.Styled = append(q.Styled, o.Matcher.Options)
			}
			for _, t := range p.Targets {
				q.SQL, q.PromQL = t.RawSQL, t.Expr
				queries = append(queries, q)
			}
		}
	}
	return queries
}

// View is what a user has chosen.
type View struct {
	From, To  time.Time
	Interval  time.Duration
	Variables map[string]string
}

var (
	variable = regexp.MustCompile(`\$\{(\w+):percentencode\}`)
	macro    = regexp.MustCompile(`\$__(\w+)(?:\((\w+)\))?`)
)

// Fill replaces variables and then macros. It knows one format of variable, the
// only one that keeps any text from being read as SQL, and fails on the others.
func (v View) Fill(tb testing.TB, sql string) string {
	tb.Helper()
	sql = variable.ReplaceAllStringFunc(sql, func(use string) string {
		value, known := v.Variables[variable.FindStringSubmatch(use)[1]]
		if !known {
			return use
		}
		return strings.ReplaceAll(url.QueryEscape(value), "+", "%20")
	})
	from, to := fmt.Sprintf("toDateTime(%d)", v.From.Unix()), fmt.Sprintf("toDateTime(%d)", v.To.Unix())
	seconds := int(v.Interval.Seconds())
	sql = macro.ReplaceAllStringFunc(sql, func(use string) string {
		parts := macro.FindStringSubmatch(use)
		switch name, column := parts[1], parts[2]; name {
		case "fromTime":
			return from
		case "toTime":
			return to
		case "timeFilter":
			return column + " >= " + from + " AND " + column + " <= " + to
		case "timeInterval":
			return fmt.Sprintf("toStartOfInterval(toDateTime(%s), INTERVAL %d second)", column, seconds)
		case "interval_s":
			return fmt.Sprint(seconds)
		}
		return use
	})
	if _, rest, found := strings.Cut(sql, "$"); found {
		tb.Fatalf("cannot fill in $%.40s", rest)
	}
	return sql
}
