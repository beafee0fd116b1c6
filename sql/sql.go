// Package sql holds the store's migrations and example queries.
//
// A migration is a text/template of statements that end with a semicolon at the
// end of a line. It must be harmless to run twice, because two processes may
// run it at once, and it never changes once released.
package sql

import (
	"embed"
	"fmt"
	"io/fs"
	"path"
	"strings"
	"text/template"
)

//go:embed migrations examples/*.sql
var files embed.FS

// Migration takes the schema from the version before to Version.
type Migration struct {
	Version    uint32
	Name       string
	Statements []string
}

// Migrations returns every migration in order, from version 1. If cluster is
// not empty, they create replicated tables on every server of that cluster.
func Migrations(cluster string) ([]Migration, error) {
	names, err := fs.Glob(files, "migrations/*.sql")
	if err != nil {
		return nil, err
	}
	var migrations []Migration
	for i, name := range names {
		m := Migration{Version: uint32(i + 1), Name: path.Base(name)}
		if !strings.HasPrefix(m.Name, fmt.Sprintf("%03d_", m.Version)) {
			return nil, fmt.Errorf("migration %s should have the number %03d", m.Name, m.Version)
		}
		t, err := template.ParseFS(files, name, "migrations/parts.tmpl")
		if err != nil {
			return nil, err
		}
		var script strings.Builder
		if err := t.Execute(&script, target{cluster}); err != nil {
			return nil, err
		}
		for statement := range strings.SplitSeq(script.String(), ";\n") {
			if statement = strings.TrimSpace(statement); statement != "" {
				m.Statements = append(m.Statements, statement)
			}
		}
		migrations = append(migrations, m)
	}
	return migrations, nil
}

// OnCluster returns the clause, with a leading space, that runs a statement on
// every server of a cluster. It is empty if the name is.
func OnCluster(cluster string) string {
	if cluster == "" {
		return ""
	}
	return " ON CLUSTER " + Identifier(cluster)
}

// Identifier quotes a name.
func Identifier(name string) string {
	return "`" + strings.NewReplacer(`\`, `\\`, "`", "\\`", "\n", `\n`).Replace(name) + "`"
}

// target is what a migration's template sees.
type target struct{ cluster string }

func (t target) OnCluster() string { return OnCluster(t.cluster) }

// Replacing returns the engine that keeps, of the rows with one key, that with
// the highest value in the version column, or with none the last inserted.
func (t target) Replacing(version ...string) string {
	if t.cluster == "" {
		return "ReplacingMergeTree(" + strings.Join(version, ", ") + ")"
	}
	// With no {shard} in the path every server holds every row, so the views
	// are exact on each of them.
	args := append([]string{"'/clickhouse/needle/{uuid}'", "'{shard}-{replica}'"}, version...)
	return "ReplicatedReplacingMergeTree(" + strings.Join(args, ", ") + ")"
}

// Example is a query that shows how to use the tables.
type Example struct {
	Name string
	// Title is the query's first line, without the comment marker.
	Title string
	Query string
}

// Examples returns the example queries in the order of their names.
func Examples() ([]Example, error) {
	names, err := fs.Glob(files, "examples/*.sql")
	if err != nil {
		return nil, err
	}
	var examples []Example
	for _, name := range names {
		query, err := files.ReadFile(name)
		if err != nil {
			return nil, err
		}
		title, _, _ := strings.Cut(string(query), "\n")
		examples = append(examples, Example{
			Name:  strings.TrimSuffix(path.Base(name), ".sql"),
			Title: strings.TrimPrefix(title, "-- "),
			Query: string(query),
		})
	}
	return examples, nil
}
