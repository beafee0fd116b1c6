package pipeline_test

import (
	"bytes"
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/internal/app/config"
	"github.com/needle-bgp/needle/internal/app/pipeline"
	"github.com/needle-bgp/needle/internal/protocol/bgp"
	"github.com/needle-bgp/needle/internal/protocol/bmp"
	"github.com/needle-bgp/needle/internal/protocol/bmp/bmptest"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/stream/streamtest"
	"github.com/needle-bgp/needle/topics"
)

const (
	ispAS, peerAS, transitAS = 64500, 64501, 64502

	prePolicy, postPolicy = schemas.View_VIEW_IN_PRE, schemas.View_VIEW_IN_POST
)

// site is one of the ISP's border routers.
type site byte

const (
	fra site = iota
	ams
	lon
)

func (s site) String() string   { return [...]string{"fra", "ams", "lon"}[s] }
func (s site) addr() netip.Addr { return netip.AddrFrom4([4]byte{10, 255, 0, byte(s) + 1}) }

// link is one view of a router's session with a neighbour.
type link struct {
	bmptest.Peer
	site site
}

func (s site) meets(as uint32) link {
	return link{site: s, Peer: bmptest.Peer{
		View:   prePolicy,
		Local:  bmptest.Speaker{Address: s.addr(), AS: ispAS, Families: bgp.Families(bgp.IPv4)},
		Remote: bmptest.Speaker{Address: netip.AddrFrom4([4]byte{192, 0, 2, 10*byte(s+1) + byte(as-ispAS)}), AS: as},
	}}
}

func (s site) locRIB() link { return s.meets(ispAS).in(schemas.View_VIEW_LOC_RIB) }

func (l link) in(view schemas.View) link { return link{l.In(view), l.site} }

// route returns one from the neighbour, with a path of some length.
func (l link) route(length int) bgp.Route {
	return bgp.Route{NextHop: l.Remote.Address, Path: append(slices.Repeat([]uint32{l.Remote.AS}, length-1), remoteAS)}
}

// through returns a route as another router passes it on.
func through(s site, r bgp.Route) bgp.Route {
	r.NextHop = s.addr()
	return r
}

// nets returns a range of prefixes, which spreads over the partitions.
func nets(from, to int) (prefixes []netip.Prefix) {
	for i := from; i < to; i++ {
		prefixes = append(prefixes, netip.PrefixFrom(netip.AddrFrom4([4]byte{20, byte(i), byte(i >> 8), 0}), 24))
	}
	return prefixes
}

// routeSet is some prefixes with one route.
type routeSet struct {
	route    bgp.Route
	prefixes []netip.Prefix
}

// isp writes down what routers send over BMP, as live ingest would publish it.
type isp struct {
	t           *testing.T
	cfg         config.Config
	now         stream.Time
	records     []record
	publish     pipeline.Publish
	translators map[site]*bmp.Translator
}

func newISP(t *testing.T, sites ...site) *isp {
	n := &isp{t: t, cfg: config.Default(), now: epoch.Floor(time.Hour), translators: map[site]*bmp.Translator{}}
	n.cfg.Clusters.MinTable = 1
	n.publish = pipeline.WithNeighbours(func(_ *stream.Log, at stream.Time, value proto.Message) error {
		n.records = append(n.records, record{at: at, value: value})
		return nil
	})
	for _, s := range sites {
		n.connect(s)
	}
	return n
}

func (n *isp) must(err error) {
	n.t.Helper()
	if err != nil {
		n.t.Fatal(err)
	}
}

func (n *isp) wait(d time.Duration) { n.now = n.now.Add(d) }
func (n *isp) add(m proto.Message)  { n.must(n.publish(topics.Updates.Log, n.now, m)) }

func (n *isp) connect(s site) {
	n.translators[s] = bmp.NewTranslator(s.String(), bmp.Options{})
	n.add(&schemas.Update{
		Kind: schemas.UpdateKind_UPDATE_KIND_SOURCE_UP, Session: &schemas.Session{Source: s.String()}, Detail: &schemas.Detail{Receiver: "here"},
	})
}

func (n *isp) disconnect(s site) {
	n.add(&schemas.Update{
		Kind: schemas.UpdateKind_UPDATE_KIND_SOURCE_DOWN, Session: &schemas.Session{Source: s.String()},
		Detail: &schemas.Detail{Receiver: "here", Reason: "hung up"},
	})
}

func (n *isp) restartReceiver(name string) {
	n.add(&schemas.Update{Kind: schemas.UpdateKind_UPDATE_KIND_SOURCE_DOWN, Detail: &schemas.Detail{Receiver: name, Reason: "restarted"}})
}

func (n *isp) send(l link, message []byte) {
	m, err := bmp.NewReader(bytes.NewReader(message)).Next()
	n.must(err)
	updates, err := n.translators[l.site].Translate(m)
	n.must(err)
	for _, u := range updates {
		n.add(u)
	}
}

func (n *isp) announce(l link, batches ...routeSet) {
	for _, b := range batches {
		for prefixes := range slices.Chunk(b.prefixes, 1000) {
			n.send(l, l.Announce(b.route, prefixes...))
		}
	}
}

// load brings a session up and sends its whole table.
func (n *isp) load(l link, batches ...routeSet) {
	n.send(l, l.Up())
	n.announce(l, batches...)
	n.send(l, l.EndOfRIB(bgp.IPv4))
}

// run analyses the records up to now. The results must be the same on any number
// of partitions, with restarts just after each instant and between instants.
func (n *isp) run() *streamtest.Harness {
	n.t.Helper()
	plain := start(n.t, n.cfg, 1)
	push(plain, n.records...)
	plain.Advance(n.now)
	want, d := everyRow(n.t, plain), newDice(uint64(len(n.records)))
	for _, partitions := range []int{1, 3, 8} {
		h, now := start(n.t, n.cfg, partitions), n.records[0].at
		for _, r := range append(slices.Clip(n.records), record{at: n.now}) {
			if soon := now.Add(150 * time.Millisecond); soon+2 < r.at {
				for _, at := range []stream.Time{soon, soon + 1 + stream.Time(d.Int64N(int64(r.at-soon-2)))} {
					h.Advance(at)
					h.Restart()
				}
			}
			push(h, r)
			now = r.at
		}
		h.Advance(n.now)
		for topic, got := range everyRow(n.t, h) {
			if !slices.Equal(got, want[topic]) {
				n.t.Errorf("%s differ on %d partitions with restarts: %d rows, against %d", topic, partitions, len(got), len(want[topic]))
			}
		}
	}
	return plain
}

func everyRow(t *testing.T, h *streamtest.Harness) tables {
	rows := wholeRows(t, h)
	rows["sessions"] = encode(t, streamtest.Output(h, topics.Sessions))
	rows["inconsistencies"] = encode(t, streamtest.Output(h, topics.Inconsistencies))
	rows["peer_summaries"] = encode(t, streamtest.Output(h, topics.PeerSummaries))
	for _, table := range rows {
		slices.Sort(table)
	}
	return rows
}

// latest returns the last version of each report.
func latest[M interface {
	proto.Message
	GetId() string
}](h *streamtest.Harness, topic stream.Topic[M]) (reports []M) {
	index := map[string]int{}
	for _, r := range streamtest.Output(h, topic) {
		if i, ok := index[r.GetId()]; ok {
			reports[i] = r
		} else {
			index[r.GetId()], reports = len(reports), append(reports, r)
		}
	}
	return reports
}

// expectRows compares rows, as describe puts them, with lines like "3 × text".
func expectRows[M any](t *testing.T, rows []M, describe func(M) string, want ...string) {
	t.Helper()
	counts := map[string]int{}
	for _, row := range rows {
		counts[describe(row)]++
	}
	var got []string
	for text, n := range counts {
		got = append(got, fmt.Sprint(n, " × ", text))
	}
	slices.Sort(got)
	if !slices.Equal(got, slices.Sorted(slices.Values(want))) {
		t.Errorf("\ngot  %q\nwant %q", got, want)
	}
}
