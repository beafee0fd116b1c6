package release

import (
	"database/sql"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/ClickHouse/clickhouse-go/v2"

	"github.com/needle-bgp/needle/internal/output/store/storetest"
	"github.com/needle-bgp/needle/test/rig"
)

// sampleRows is the most rows that a set keeps of one table.
const sampleRows = 60

// database looks at ClickHouse without needle, which would migrate it.
type database struct {
	tb testing.TB
	*sql.DB
}

// withStore gives needle an empty database.
func (n needle) withStore() database {
	dsn := storetest.DSN(n.TB)
	n.Env = append(n.Env, "NEEDLE_STORE_DSN="+dsn)
	options, err := clickhouse.ParseDSN(dsn)
	must(n.TB, err)
	outside := *options
	outside.Auth.Database = ""
	server := database{n.TB, clickhouse.OpenDB(&outside)}
	defer server.Close()
	server.exec("CREATE DATABASE IF NOT EXISTS `" + options.Auth.Database + "`")
	db := database{n.TB, clickhouse.OpenDB(options)}
	n.TB.Cleanup(func() { db.Close() })
	return db
}

func (db database) exec(statement string) {
	db.tb.Helper()
	if _, err := db.ExecContext(db.tb.Context(), statement); err != nil {
		db.tb.Fatalf("%.200s: %v", statement, err)
	}
}

// column runs a query that gives one column.
func (db database) column(format string, args ...any) (values []string) {
	db.tb.Helper()
	query := fmt.Sprintf(format, args...)
	rows, err := db.QueryContext(db.tb.Context(), query)
	if err != nil {
		db.tb.Fatalf("%s: %v", query, err)
	}
	defer rows.Close()
	for rows.Next() {
		var value string
		must(db.tb, rows.Scan(&value))
		values = append(values, value)
	}
	must(db.tb, rows.Err())
	return values
}

// await waits until a query gives some values.
func (db database) await(want []string, query string) {
	db.tb.Helper()
	rig.Eventually(db.tb, func() error {
		if got := db.column("%s", query); !slices.Equal(got, want) {
			return fmt.Errorf("%s gives %q, want %q", query, got, want)
		}
		return nil
	})
}

// resultTables is a condition on system.columns for the tables that users query.
const resultTables = "database = currentDatabase() AND NOT endsWith(table, '_rows') AND table != 'schema_versions'"

var lowCardinality = regexp.MustCompile(`LowCardinality\((\w+)\)`)

// columns lists the result tables' columns, with their types as a query sees them.
func (db database) columns() []string {
	columns := db.column("SELECT concat(table, '.', name, ' ', type) FROM system.columns WHERE " + resultTables)
	for i, column := range columns {
		columns[i] = lowCardinality.ReplaceAllString(column, "$1")
	}
	return columns
}

// savedTable is a table or a view. Its rows lack the time of their insertion, so
// they start a new lifetime when they are loaded and a set never expires.
type savedTable struct {
	Name, Create string
	Rows         []string
}

func writeStore(t *testing.T, s set, n needle) {
	db := n.withStore()
	n.Needle("demo").Succeed()
	s.writeList("columns.txt", db.columns())

	const tables = "FROM system.tables WHERE database = currentDatabase()"
	var saved []savedTable
	for _, name := range db.column("SELECT name %s ORDER BY endsWith(engine, 'View'), name", tables) {
		table := savedTable{Name: name, Create: db.column("SELECT replaceAll(create_table_query, concat(database, '.'), '') %s AND name = '%s'", tables, name)[0]}
		if strings.HasPrefix(table.Create, "CREATE TABLE") {
			table.Rows = db.column("SELECT formatRowNoNewline('Values', *) AS text FROM %s ORDER BY cityHash64(text) LIMIT %d", name, sampleRows)
			if table.Rows == nil {
				t.Errorf("the demo left %s empty", name)
			}
		}
		saved = append(saved, table)
	}
	writeGob(s, "store", saved)

	// The routes are asked about the sample, as they will be in the test.
	sample := newNeedle(t, n.Binary)
	s.writeList("routes.txt", sample.routes(s.loadStore(sample)))
}

// loadStore gives needle the database that the release left.
func (s set) loadStore(n needle) database {
	db := n.withStore()
	for _, table := range readGob[[]savedTable](s, "store") {
		db.exec(table.Create)
		if table.Rows != nil {
			db.exec("INSERT INTO " + table.Name + " VALUES " + strings.Join(table.Rows, ","))
		}
	}
	return db
}

func TestNewStoreHasEveryColumn(t *testing.T) {
	forEachSet(t, func(t *testing.T, s set) {
		n := today(t)
		db := n.withStore()
		n.migrate()
		s.requireAll("columns.txt", db.columns())
	})
}

// migrate has needle open its store as a writer does.
func (n needle) migrate() { n.Needle("sql", "--write", "SELECT 1").Succeed() }

func TestStoreOpensWhole(t *testing.T) {
	forEachSet(t, func(t *testing.T, s set) {
		n := today(t)
		db := s.loadStore(n)
		released := map[string][]string{} // by query
		for _, query := range db.column("SELECT concat('SELECT formatRow(''TSV'', `', arrayStringConcat(groupArray(name), '`, `'), '`) AS text FROM ', table, ' ORDER BY text') " +
			"FROM system.columns WHERE " + resultTables + " GROUP BY table") {
			if released[query] = db.column("%s", query); released[query] == nil {
				t.Fatalf("the set has no rows for %s", query)
			}
		}
		n.migrate()
		s.requireAll("columns.txt", db.columns())
		for query, want := range released {
			got := db.column("%s", query)
			if i := slices.IndexFunc(want, func(row string) bool { return !slices.Contains(got, row) }); i >= 0 {
				t.Errorf("%s\nno longer gives the row %s", query, want[i])
			} else if len(got) != len(want) {
				t.Errorf("%s\ngives %d rows, and gave %d", query, len(got), len(want))
			}
		}
		s.requireAll("routes.txt", n.routes(db))
	})
}
