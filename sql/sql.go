// Package sql holds the store's migrations and example queries.
//
// A migration is a text/template of statements that end with a semicolon at the
// end of a line. It must be harmless to run twice, because two processes may
// run it at once, and it never changes once released.
package sql

import "embed"

// Files has the folders migrations and examples.
//
//go:embed migrations examples/*.sql
var Files embed.FS
