package store_test

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/google/uuid"

	"github.com/needle-bgp/needle/internal/output/store"
	"github.com/needle-bgp/needle/internal/output/store/chdb"
	"github.com/needle-bgp/needle/internal/output/store/storetest"
)

const replicaConfig = `<clickhouse>
  <zookeeper><implementation>testkeeper</implementation></zookeeper>
  <macros><shard>1</shard><replica>a</replica></macros>
  <users><writer><grants replace="replace"><query>GRANT ALL ON *.*</query></grants></writer></users>
</clickhouse>`

var addColumn = regexp.MustCompile(`^ALTER TABLE (\w+) .* ADD COLUMN IF NOT EXISTS (.*)$`)

// clusterStatements returns every migration's statements. A read-only replica cannot
// be altered, so a column that is added later moves into its table's creation.
func clusterStatements(t *testing.T, cluster string) (statements []string) {
	migrations, err := store.Migrations(cluster)
	must(t, err)
	for _, m := range migrations {
		for _, statement := range m.Statements {
			added := addColumn.FindStringSubmatch(statement)
			if added == nil {
				statements = append(statements, statement)
				continue
			}
			i := slices.IndexFunc(statements, func(s string) bool { return strings.Contains(s, "CREATE TABLE IF NOT EXISTS "+added[1]+" ") })
			statements[i] = strings.Replace(statements[i], ") ENGINE", ", "+added[2]+") ENGINE", 1)
		}
	}
	return statements
}

// The embedded engine refuses ON CLUSTER, and its replicas stay read-only. The
// test therefore runs what each server of a cluster would be handed: the
// statement without that clause, and with the UUID that the first server drew.
func TestTheTablesForAClusterCanBeCreated(t *testing.T) {
	dir := storetest.Dir(t)
	must(t, os.Mkdir(filepath.Join(dir, "config.d"), 0o700))
	must(t, os.WriteFile(filepath.Join(dir, "config.d", "replica.xml"), []byte(replicaConfig), 0o600))
	e, err := chdb.Start(t.Context(), dir, chdb.Options{})
	must(t, err)
	t.Cleanup(func() { must(t, e.Close()) })
	s := storetest.Open(t, store.Config{DSN: e.WriterDSN()})
	const columns = "SELECT table, name, type FROM system.columns WHERE database = 'needle' ORDER BY table, position"
	plain := storetest.Rows(t, s, columns)
	for _, table := range storetest.Rows(t, s, "SHOW TABLES") {
		expect(t, s, "DROP TABLE "+table[0]+" SYNC", "[]")
	}

	for _, statement := range clusterStatements(t, "one") {
		id := ""
		if strings.Contains(statement, "{uuid}") {
			id = " UUID '" + uuid.NewString() + "'"
		}
		expect(t, s, strings.Replace(statement, store.OnCluster("one"), id, 1), "[]")
	}
	expect(t, s, columns, fmt.Sprint(plain))
	expect(t, s, "SELECT DISTINCT engine FROM system.tables WHERE database = 'needle' ORDER BY engine", "[[ReplicatedReplacingMergeTree] [View]]")
}
