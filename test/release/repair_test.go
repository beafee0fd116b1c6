package release

import (
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/probe/lifeguard"
	"github.com/needle-bgp/needle/internal/protocol/bgpsession"
	"github.com/needle-bgp/needle/internal/refdata/asrel"
	"github.com/needle-bgp/needle/internal/sim"
	"github.com/needle-bgp/needle/test/rig"
)

// The network is Figure 2 of the LIFEGUARD paper.
const (
	figure2                          = "2|10|-1 1|2|-1 3|2|-1 4|3|-1 1|5|-1 4|5|-1 1|6|-1 1|4|0"
	operator, faulty, helper, target = 10, 1, 4, 5
)

// agent takes the orders of needle repair, and probes a simulated network.
type agent struct {
	fabric *sim.Fabric
	name   string
	// all has the agents by address, and overheard the answers to probes that others
	// sent in this one's name.
	all       map[netip.Addr]*agent
	overheard chan answer
}

type answer struct {
	Kind int          `json:"kind,omitzero"`
	From netip.Addr   `json:"from,omitzero"`
	Back []netip.Addr `json:"back,omitzero"`
}

type order struct {
	To, Source  netip.Addr
	Sentinel    bool
	TTL         int
	RecordRoute bool `json:"record_route"`
}

func (a *agent) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	var o order
	var reply answer
	err := json.NewDecoder(r.Body).Decode(&o)
	switch filepath.Base(r.URL.Path) {
	case "limits":
		fmt.Fprint(w, `{"attempts": 1, "max_hops": 30, "gap": 3}`)
		return
	case "send":
		reply, err = a.send(r, o)
	case "collect":
		select {
		case reply = <-a.overheard:
		default:
		}
	}
	if err == nil {
		err = json.NewEncoder(w).Encode(reply)
	}
	if err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
	}
}

func (a *agent) send(r *http.Request, o order) (reply answer, err error) {
	const timeExceeded, echoed = 1, 3
	probe := lifeguard.Probe{From: a.name, To: o.To, Sentinel: o.Sentinel}
	if receiver := a.all[o.Source]; receiver != nil && receiver != a {
		probe.As = receiver.name
		defer func() { receiver.overheard <- reply }()
	}
	switch {
	case o.RecordRoute:
		reply.Back, err = a.fabric.RecordRoute(r.Context(), probe)
		return reply, err
	case o.TTL == 0:
		answered, err := a.fabric.Ping(r.Context(), probe)
		if answered {
			reply = answer{Kind: echoed, From: o.To}
		}
		return reply, err
	}
	route, err := a.fabric.Traceroute(r.Context(), probe)
	if route.Reached && o.TTL >= len(route.Hops) {
		reply = answer{Kind: echoed, From: o.To}
	} else if o.TTL <= len(route.Hops) && route.Hops[o.TTL-1].IsValid() {
		reply = answer{Kind: timeExceeded, From: route.Hops[o.TTL-1]}
	}
	return reply, err
}

// listenForBGP starts a router that takes whatever it is sent.
func listenForBGP(tb testing.TB) net.Addr {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(tb, err)
	tb.Cleanup(func() { listener.Close() })
	cfg := bgpsession.Config{AS: operator, PeerAS: operator, ID: netip.MustParseAddr("192.0.2.1"), Hold: 3 * time.Minute}
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			session, err := bgpsession.Establish(tb.Context(), conn, cfg)
			for err == nil {
				_, err = session.Receive()
			}
			conn.Close()
		}
	}()
	return listener.Addr()
}

// withNetwork sets needle repair up. The function that it returns has one AS drop
// what the target sends to the operator.
func (n needle) withNetwork(mode string) (fail func()) {
	graph, err := asrel.Read(n.file("as-rel.txt", strings.ReplaceAll(figure2, " ", "\n")))
	must(n.TB, err)
	fabric, err := sim.NewFabric(graph, 1)
	must(n.TB, err)
	var addresses, endpoints strings.Builder
	for _, as := range []uint32{1, 2, 3, 4, 5, 6, operator} {
		_, block := fabric.Prefixes(as)
		fmt.Fprintf(&addresses, "%s\t%d\t%d\n", block.Addr(), block.Bits(), as)
	}
	n.file("pfx2as.txt", addresses.String())
	agents := map[netip.Addr]*agent{}
	for _, as := range []uint32{operator, helper, target} {
		agents[fabric.Host(as)] = &agent{fabric, fabric.Agent(as).Name, agents, make(chan answer, 100)}
	}
	for _, as := range []uint32{operator, helper, target} {
		a := agents[fabric.Host(as)]
		server := httptest.NewServer(a)
		n.TB.Cleanup(server.Close)
		fmt.Fprintf(&endpoints, "{name: %q, url: %q, address: %s, token_env: AGENT_TOKEN},", a.name, server.URL, fabric.Host(as))
	}
	prefix, sentinel := fabric.Prefixes(operator)
	n.Env = append(n.Env, "AGENT_TOKEN=a-token-for-simulated-agents")
	n.configure(fmt.Sprintf(`
pfx2as: pfx2as.txt
as_rel: as-rel.txt
repair: {mode: %s, asn: %d, interval: 200ms, wait: 1s, hold: 3m, targets: [%s], agents: [%s],
  prefixes: [{prefix: %s, sentinel: %s}], sessions: [{router: %q, provider_as: [2]}]}`,
		mode, operator, fabric.Host(target), &endpoints, prefix, sentinel, listenForBGP(n.TB)))
	return func() {
		block, _ := fabric.Prefixes(faulty)
		routers := fabric.Routers(target, operator)
		slices.Reverse(routers)
		fabric.SetFault(sim.Fault{Router: routers[slices.IndexFunc(routers, block.Contains)], Towards: operator})
	}
}

const steps = "SELECT formatRowNoNewline('TSV', id, time, action, outage, prefix, poisoned_as, path, providers, cut_off, until, reason) FROM repairs"

func writeRepair(t *testing.T, s set, n needle) {
	db, fail := n.withStore(), n.withNetwork("automatic")
	n.migrate()
	repair := n.Needle("repair")
	rig.Eventually(t, func() error {
		if said := repair.Output(); !strings.Contains(said, "the atlas has") {
			return fmt.Errorf("no atlas yet: %s", said)
		}
		return nil
	})
	fail()
	db.await([]string{"poisoned"}, "SELECT action FROM repairs")
	repair.Kill()
	s.keep("repair", filepath.Join(n.dir, "repair"), "audit.jsonl", "atlas.json")
	s.writeList("repair/steps.txt", db.column(steps))
}

func TestAuditAndAtlasResume(t *testing.T) {
	forEachSet(t, func(t *testing.T, s set) {
		n := today(t)
		db, fail := n.withStore(), n.withNetwork("plan")
		s.restore("repair", filepath.Join(n.dir, "repair"))
		n.migrate()
		fail()
		repair := n.Needle("repair")
		// The store is empty, so the steps come from the audit.
		db.await([]string{"poisoned", "lifted"}, "SELECT action FROM repairs ORDER BY time")
		s.requireAll("repair/steps.txt", db.column(steps))
		// The path back has been broken from the start, so only the atlas knows it.
		db.await([]string{"1"}, "SELECT count() FROM outages")
		if blamed := db.column("SELECT blamed_as FROM outages"); blamed[0] != fmt.Sprint(faulty) {
			t.Errorf("AS%s is blamed, want AS%d", blamed[0], faulty)
		}
		repair.Stop()
	})
}
