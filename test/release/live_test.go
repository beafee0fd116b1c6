package release

import (
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/base/checkpoint"
	"github.com/needle-bgp/needle/internal/output/ledger"
	"github.com/needle-bgp/needle/internal/protocol/bgp"
	"github.com/needle-bgp/needle/internal/protocol/bmp/bmptest"
	"github.com/needle-bgp/needle/internal/testenv"
	"github.com/needle-bgp/needle/test/rig"
)

const (
	checkpointFile = "checkpoints/live.state"
	outboxFile     = "outbox/live.state"

	watched         = "198.51.100.0/24"
	owner, hijacker = 64500, 64666
)

// runLive starts needle on one machine, and returns the address for BMP too.
func (n needle) runLive(webhook string) (_ rig.Service, bmp string) {
	n.configure(fmt.Sprintf(`
checkpoint: 1s
watch: %s
alerts: {settle: 1s}
buddies: {window: 2s}
events: {timeout: 1s, convergence: 1s}
interception: {live_table: true}
notify:
  give_up: 876000h
  channels: [{name: pager, type: webhook, url: %q, severity: critical}]
`, n.file("prefixes.yml", fmt.Sprintf("%s:\n  asn: %d\n", watched, owner)), webhook))
	n.migrate()
	bmp = testenv.FreeAddr(n.TB)
	return n.Run("--bmp", bmp).Ready(), bmp
}

// router has three peers, which all send the same prefixes.
type router struct {
	tb    testing.TB
	conn  net.Conn
	peers []bmptest.Peer
}

// connectRouter sends the tables, in which the watched prefix is its owner's.
func connectRouter(tb testing.TB, addr string) *router {
	conn, err := net.Dial("tcp", addr)
	must(tb, err)
	tb.Cleanup(func() { conn.Close() })
	r := &router{tb: tb, conn: conn}
	r.send(bmptest.Initiation("edge"))
	table := []netip.Prefix{netip.MustParsePrefix(watched)}
	for i := range byte(20) {
		table = append(table, netip.PrefixFrom(netip.AddrFrom4([4]byte{10, 0, i, 0}), 24))
	}
	for i := range byte(3) {
		peer := bmptest.Peer{
			Local:  bmptest.Speaker{AS: 64496, Address: netip.MustParseAddr("192.0.2.1"), Families: bgp.Families(bgp.IPv4)},
			Remote: bmptest.Speaker{AS: 64501 + uint32(i), Address: netip.AddrFrom4([4]byte{192, 0, 2, 2 + i})},
		}
		r.peers = append(r.peers, peer)
		r.send(slices.Concat(peer.Up(), peer.Announce(route(peer, owner), table...), peer.EndOfRIB(bgp.IPv4)))
	}
	return r
}

func route(peer bmptest.Peer, origin uint32) bgp.Route {
	return bgp.Route{Path: []uint32{peer.Remote.AS, 64510, origin}, NextHop: peer.Remote.Address}
}

func (r *router) send(data []byte) {
	_, err := r.conn.Write(data)
	must(r.tb, err)
}

// causeRareMetrics does what some metrics need before they appear.
func causeRareMetrics(tb testing.TB, service rig.Service, bmp string) {
	service.Signal(syscall.SIGHUP)
	conn, err := net.Dial("tcp", bmp)
	must(tb, err)
	_, err = conn.Write(slices.Concat(bmptest.Initiation("newer"), bmptest.Message(200), bmptest.Termination()))
	must(tb, err)
	must(tb, conn.Close())
}

// readCheckpoint reads a copy of a checkpoint, which a running needle may hold.
func readCheckpoint(t *testing.T, path string) (map[string]taskState, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	path = filepath.Join(t.TempDir(), "copy")
	writeFile(t, path, data)
	file, saved, err := checkpoint.Open(path)
	if err != nil {
		return nil, err
	}
	byStage := map[string]taskState{}
	for key, value := range saved {
		if strings.HasPrefix(key, ledger.KeyPrefix) {
			continue // It belongs to no stage.
		}
		task, key, _ := strings.Cut(key, "/")
		stage, _, _ := strings.Cut(task, ".")
		if byStage[stage] == nil {
			byStage[stage] = taskState{}
		}
		byStage[stage][key] = value
	}
	return byStage, file.Close()
}

func requireStateInEveryStage(byStage map[string]taskState) error {
	for stage, saved := range byStage {
		if saved.names() == nil {
			return fmt.Errorf("stage %s has no state", stage)
		}
	}
	return nil
}

const hijacks = "FROM alerts WHERE kind = 'hijack'"

func writeLive(t *testing.T, s set, n needle) {
	db := n.withStore()
	service, bmp := n.runLive("http://" + testenv.FreeAddr(t)) // Nothing listens there.
	r := connectRouter(t, bmp)
	db.await([]string{"3"}, "SELECT count() FROM sessions WHERE state = 'up'")
	for _, peer := range r.peers {
		r.send(peer.Announce(route(peer, hijacker), netip.MustParsePrefix(watched)))
	}
	db.await([]string{"open"}, "SELECT state "+hijacks)
	causeRareMetrics(t, service, bmp)
	for _, name := range []string{"notify_retries", "reloads", "feed_skipped", "feed_connections_closed"} {
		awaitMetric(t, service, "needle_"+name+"_total")
	}
	s.writeList("metrics.txt", metrics(t, service))
	complete := func() error {
		byStage, err := readCheckpoint(t, filepath.Join(n.dir, checkpointFile))
		if err != nil {
			return err
		}
		return requireStateInEveryStage(byStage)
	}
	rig.Eventually(t, complete)
	service.Stop()
	must(t, complete())
	s.keep("live", n.dir, checkpointFile, outboxFile)
	s.writeList("live/open-alerts.txt", db.column("SELECT id "+hijacks+" AND state = 'open'"))
}

type notice struct{ ID, Event string }

// newWebhook returns a function that waits for the next notice.
func newWebhook(t *testing.T) (url string, next func() notice) {
	notices := make(chan notice, 100)
	server := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		var message struct{ Alerts []notice }
		if err := json.NewDecoder(r.Body).Decode(&message); err != nil {
			t.Error(err)
		}
		for _, n := range message.Alerts {
			notices <- n
		}
	}))
	t.Cleanup(server.Close)
	return server.URL, func() (n notice) {
		select {
		case n = <-notices:
		case <-time.After(rig.Patience):
			t.Fatal("the webhook got no notice")
		}
		return n
	}
}

func TestCheckpointAndOutboxResume(t *testing.T) {
	forEachSet(t, func(t *testing.T, s set) {
		byStage, err := readCheckpoint(t, filepath.Join(s.dir, "live", checkpointFile))
		must(t, err)
		requireClaimed(t, byStage)

		n, id := today(t), s.list("live/open-alerts.txt")[0]
		db := n.withStore()
		s.restore("live", n.dir)
		webhook, nextNotice := newWebhook(t)
		service, bmp := n.runLive(webhook)
		if got := nextNotice(); got != (notice{id, "opened"}) {
			t.Errorf("the outbox sent %v, want the opening of %s", got, id)
		}

		// The hijack ends when the router is back, and not before.
		back := time.Now().UnixMicro()
		connectRouter(t, bmp)
		db.await([]string{id + " resolved"}, "SELECT concat(id, ' ', state) "+hijacks)
		if early := db.column("SELECT toString(end) %s AND toUnixTimestamp64Micro(end) < %d", hijacks, back); early != nil {
			t.Errorf("the alert ended at %s, while the hijack lasted", early[0])
		}
		// An outbox that is over 30 days old has stopped waiting, and says so.
		if got := nextNotice(); got != (notice{id, "resolved"}) && got != (notice{id, "lost"}) {
			t.Errorf("the outbox sent %v, want the end of %s", got, id)
		}
		// Against the saved routing table, nothing else has changed.
		db.await([]string{watched}, "SELECT DISTINCT prefix FROM events")

		causeRareMetrics(t, service, bmp)
		s.awaitMetrics("metrics.txt", service)
		service.Stop()
	})
}
