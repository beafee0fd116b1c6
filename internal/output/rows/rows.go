// Package rows defines each result table once, for both JSON and ClickHouse.
//
// A record's topic decides which tables it goes to, since several topics can
// carry one type of record. To add a table, define it as the others are, list it
// in all, and create it in a migration.
package rows

import (
	"bufio"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/stream"
)

// Options selects the tables that are written only on request.
type Options struct {
	// Updates adds a row for every prefix of every update. Rows that share a
	// time, session and prefix are numbered as they arrive, so a sink must get
	// each route once, with times that never go back, and a sink that takes
	// over from another must start at the first record of some time.
	Updates bool
	// Repairs adds the tables that only needle repair fills.
	Repairs bool
}

func all(o Options) []table {
	tables := []table{events, clusters, incidents, flaps, bins, sessions, sessionLog, inconsistencies, peerSummaries, alerts, anomalies, impact, sessionImpact, quakes, detours}
	if o.Updates {
		tables = append(tables, updates)
	}
	if o.Repairs {
		tables = append(tables, outages, repairs)
	}
	return tables
}

// table hides a definition's row type.
type table interface {
	name() string
	encoder() func(dst []byte, record proto.Message) []byte
	lines(w *bufio.Writer) lineWriter
	batcher() Batcher
}

// definition describes a table whose rows are of type R.
type definition[R any] struct {
	table string
	// topics lists the topics whose records go to the table.
	topics  []*stream.Log
	columns []column[R]
	// rows makes a splitter. Without one, a record of type R is one row.
	rows func() splitter[R]
	// revision is set if a row may be published again.
	revision func(R) revision
}

// from lists topics that carry one type of record.
func from[M proto.Message](topics ...stream.Topic[M]) []*stream.Log {
	logs := make([]*stream.Log, len(topics))
	for i, topic := range topics {
		logs[i] = topic.Log
	}
	return logs
}

// splitter passes each of a record's rows to yield, if it has any.
type splitter[R any] func(time int64, record proto.Message, yield func(R))

// revision places one publication of a report among the others of its id.
type revision struct {
	id      string
	version uint32
	// open means that another version may follow.
	open bool
	// withdrawn means that the report is not to be shown.
	withdrawn bool
}

type report interface {
	GetId() string
	GetVersion() uint32
	GetOpen() bool
}

func revisionOf[R report](r R) revision {
	return revision{id: r.GetId(), version: r.GetVersion(), open: r.GetOpen()}
}

func (d *definition[R]) name() string { return d.table }

func (d *definition[R]) splitter() splitter[R] {
	if d.rows != nil {
		return d.rows()
	}
	return func(_ int64, record proto.Message, yield func(R)) {
		if row, ok := record.(R); ok {
			yield(row)
		}
	}
}

// Names lists the tables.
func Names(o Options) []string {
	var names []string
	for _, t := range all(o) {
		names = append(names, t.name())
	}
	return names
}
