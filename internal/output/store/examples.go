package store

import (
	"io/fs"
	"path"
	"strings"

	"github.com/needle-bgp/needle/sql"
)

// Example is a query that shows how to use the tables.
type Example struct {
	Name string
	// Title is the query's first line, without the comment marker.
	Title string
	Query string
}

// Examples returns the example queries in the order of their names.
func Examples() ([]Example, error) {
	names, err := fs.Glob(sql.Files, "examples/*.sql")
	if err != nil {
		return nil, err
	}
	var examples []Example
	for _, name := range names {
		query, err := sql.Files.ReadFile(name)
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
