package anomaly

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/needle-bgp/needle/internal/base/varint"
	"github.com/needle-bgp/needle/internal/protocol/bgp"
	"github.com/needle-bgp/needle/internal/rib"
	"github.com/needle-bgp/needle/processors/internal/links"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/topics"
)

// linkBatch is the most links in one record or stored value.
const linkBatch = 10_000

// linkCounter counts the routes that come onto and leave each AS link. Which
// links are new, and which AS suddenly carries far more, shows only in the sum
// over all partitions.
type linkCounter struct {
	task  *stream.Task
	table *rib.Table
	step  *stream.Timer
	// ignores reports whether a router's routes are left out.
	ignores func(*rib.Router) bool
	// tallies holds the running step's news, and then its baselines.
	tallies [2]linkTally
	// started says that the routes which were there before have been counted.
	started bool
	stored  uint32 // values

	// The prefixes of one update mostly move between the same two paths.
	before, after []byte
	run           run
}

type linkTally struct {
	index  map[uint64]int
	counts []linkCount
	total  int64
}

type linkCount struct {
	link         uint64
	routes, deep int32
	sample       uint64
	witness      links.Witness
}

// run is some routes that have made the same move.
type run struct {
	router        *schemas.Router
	quiet         bool
	existed, came bool
	routes        int32
	sample        uint64
	witness       links.Witness
}

func countLinks(d *detector) *linkCounter {
	t := d.task
	c := &linkCounter{task: t, table: d.table, ignores: d.ignores}
	publish := stream.To(t, topics.LinkCounts)
	c.step = t.Timer("links", func() {
		c.endRun()
		for i := range c.tallies {
			c.tallies[i].report(i == 1, d.monitors(), publish)
		}
	})
	t.Keep("links", c)
	return c
}

// change counts a change. The prefix can be the witness of a leak if it is judged.
func (c *linkCounter) change(change *rib.Change, judged, listed bool) {
	if !c.started {
		c.countTable(change)
	}
	c.add(change.Row, change.Router.Info, change.Before, change.After, change.Quiet)
	if judged && !change.Quiet {
		c.run.witness.Merge(links.Witness{Prefix: links.PackPrefix(c.table.Prefix(change.Row)), Listed: listed, Monitors: 1})
	}
}

// countTable counts the routes as they were before a change, for a watch list
// that arrives when there are some already. The change may be empty.
func (c *linkCounter) countTable(before *rib.Change) {
	c.started = true
	var none, route rib.Route
	for row := range c.table.Rows() {
		for router, element := range c.table.Routes(row) {
			if !c.ignores(router) && (row != before.Row || router != before.Router) {
				c.table.Decode(element, &route)
				c.add(row, router.Info, &none, &route, true)
			}
		}
	}
	if before.Router != nil {
		c.add(before.Row, before.Router.Info, &none, before.Before, true)
	}
}

func (c *linkCounter) add(row rib.RowID, router *schemas.Router, before, after *rib.Route, quiet bool) {
	r := &c.run
	same := r.router == router && r.quiet == quiet && r.existed == before.Exists() && r.came == after.Exists() &&
		bytes.Equal(c.after, after.Path) && bytes.Equal(c.before, before.Path)
	sample := links.PackPrefix(c.table.Prefix(row))
	if !same {
		c.endRun()
		*r = run{router: router, quiet: quiet, existed: before.Exists(), came: after.Exists(), sample: sample}
		c.before, c.after = append(c.before[:0], before.Path...), append(c.after[:0], after.Path...)
		c.step.By(c.task.Now().Next(links.Step))
	}
	r.routes, r.sample = r.routes+1, min(r.sample, sample)
}

func (c *linkCounter) endRun() {
	r := c.run
	if c.run = (run{}); r.routes == 0 {
		return
	}
	t := &c.tallies[0]
	if r.quiet {
		t = &c.tallies[1]
	}
	if r.existed {
		t.addPath(c.before, r.router, -r.routes, 0, links.Witness{})
	}
	if r.came {
		t.addPath(c.after, r.router, r.routes, r.sample, r.witness)
	}
}

func (t *linkTally) addPath(path bgp.Path, router *schemas.Router, routes int32, sample uint64, witness links.Witness) {
	t.total += int64(routes)
	if witness.Prefix != 0 {
		witness.Origin = path.Origin()
	}
	var near uint32
	hops := 0 // from the monitor to near
	for as := range path.Sequence() {
		if as == near {
			continue
		}
		if near != 0 {
			n := linkCount{link: links.Key(near, as), routes: routes, sample: sample}
			if hops > 1 {
				n.deep = routes
			}
			if witness.Prefix != 0 && witness.To != 0 && as != witness.Origin {
				n.witness = witness
			}
			t.add(n)
		}
		witness.To, near = near, as
		if as != router.Asn {
			hops++
		}
	}
}

func (t *linkTally) add(n linkCount) {
	i, ok := t.index[n.link]
	if !ok {
		if t.index == nil {
			t.index = map[uint64]int{}
		}
		t.index[n.link], t.counts = len(t.counts), append(t.counts, n)
		return
	}
	sum := &t.counts[i]
	sum.routes, sum.deep = sum.routes+n.routes, sum.deep+n.deep
	sum.witness.Merge(n.witness)
	sum.sample = min(cmp.Or(sum.sample, n.sample), cmp.Or(n.sample, sum.sample))
}

func (t *linkTally) report(quiet bool, monitors uint32, publish func(*schemas.LinkCounts)) {
	for first := 0; first < len(t.counts) || t.total != 0; first += linkBatch {
		batch := t.counts[first:min(first+linkBatch, len(t.counts))]
		n := len(batch)
		out := &schemas.LinkCounts{
			Links: make([]uint64, n), Routes: make([]int32, n), Deep: make([]int32, n), Samples: make([]uint64, n),
			Total: t.total, Quiet: quiet, Monitors: monitors, Witnesses: make([]uint64, 0, n*links.WitnessSize),
		}
		for i, c := range batch {
			out.Links[i], out.Routes[i], out.Deep[i], out.Samples[i] = c.link, c.routes, c.deep, c.sample
			out.Witnesses = c.witness.Append(out.Witnesses)
		}
		t.total = 0
		publish(out)
	}
	if len(t.counts) > linkBatch {
		*t = linkTally{} // a map that once was huge is slow to clear
	}
	t.counts = t.counts[:0]
	clear(t.index)
}

// A saved batch begins with the index of its tally, plus withWitnesses unless it is
// from the first release, which had none.
const withWitnesses = 2

// Save rewrites the running step.
func (c *linkCounter) Save(put func(string, []byte)) {
	c.endRun()
	put("", varint.Writer{}.Bool(c.started).Int(c.tallies[0].total).Int(c.tallies[1].total))
	var values uint32
	for i, t := range c.tallies {
		for batch := range slices.Chunk(t.counts, linkBatch) {
			w := varint.Writer{}.Uint(uint64(withWitnesses + i))
			for _, n := range batch {
				w = w.Uint(n.link).Int(int64(n.routes)).Int(int64(n.deep)).Uint(n.sample)
				for _, number := range n.witness.Append(make([]uint64, 0, links.WitnessSize)) {
					w = w.Uint(number)
				}
			}
			put(varint.Key(values), w)
			values++
		}
	}
	for i := values; i < c.stored; i++ {
		put(varint.Key(i), nil)
	}
	c.stored = values
}

// Load takes back what Save wrote.
func (c *linkCounter) Load(key string, value []byte) error {
	r := varint.NewReader(value)
	if key == "" {
		c.started, c.tallies[0].total, c.tallies[1].total = r.Bool(), r.Int(), r.Int()
		return r.Err()
	}
	c.stored++
	format := r.Below(withWitnesses+len(c.tallies), "tally")
	for r.More() {
		n := linkCount{link: r.Uint(), routes: int32(r.Int()), deep: int32(r.Int()), sample: r.Uint()}
		if format >= withWitnesses {
			n.witness = links.WitnessAt([]uint64{r.Uint(), r.Uint(), r.Uint()}, 0)
		}
		c.tallies[format%withWitnesses].add(n)
	}
	return r.Err()
}
