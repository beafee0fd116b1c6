//go:build linux

package lab

import (
	"crypto/rand"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/needle-bgp/needle/test/netlab"
	"github.com/needle-bgp/needle/test/rig"
)

var (
	production     = netip.MustParsePrefix("198.18.0.0/24")
	sentinel       = netip.MustParsePrefix("198.18.0.0/23")
	productionHost = netip.MustParseAddr("198.18.0.10")
	sentinelHost   = netip.MustParseAddr("198.18.1.10")
)

// guarded is an internet of FRR routers that prefer customers and carry no traffic
// between providers. A router is named after its AS, with a suffix such as ".1" if
// that has several. AS O is the operator's, and has a host in the production prefix.
type guarded struct {
	t       *testing.T
	lab     *netlab.Lab
	system  *rig.System
	site    *netlab.Node
	routers map[string]*autonomousSystem
	asns    map[string]int
	// pending is what is yet to go under "router bgp", so that it takes one call.
	pending map[*autonomousSystem][]string

	// These are lines of needle's inputs.
	origins, relations, sessions []string
}

func asOf(router string) string {
	name, _, _ := strings.Cut(router, ".")
	return name
}

// newGuarded takes links such as "P>C" from a provider to a customer, "P>>C" to its
// favourite, and "X=Y" within an AS. The host sends through the first of O's
// routers that is named.
func newGuarded(t *testing.T, lab *netlab.Lab, links string) *guarded {
	g := &guarded{
		t: t, lab: lab, system: rig.New(t), site: lab.Node("site"), routers: map[string]*autonomousSystem{},
		asns: map[string]int{"O": ourAS}, pending: map[*autonomousSystem][]string{},
		origins: []string{fmt.Sprint(sentinel, " ", ourAS)},
	}
	g.site.Own(productionHost)
	g.site.Own(sentinelHost)
	for link := range strings.FieldsSeq(links) {
		ends := strings.FieldsFunc(link, func(r rune) bool { return r == '>' || r == '=' })
		a, b := g.router(ends[0]), g.router(ends[1])
		atA, atB := lab.Link(a.Node, b.Node)
		if a.asn == b.asn {
			g.neighbour(a, atB.Addr, a.asn, "next-hop-self")
			g.neighbour(b, atA.Addr, a.asn, "next-hop-self")
			continue
		}
		policy := "route-map customer in"
		if strings.Contains(link, ">>") {
			policy = "route-map favourite in"
		}
		g.neighbour(a, atB.Addr, b.asn, policy)
		g.neighbour(b, atA.Addr, a.asn, "route-map upwards out", "route-map provider in")
		g.relations = append(g.relations, fmt.Sprintf("%d|%d|-1", a.asn, b.asn))
		if b.asn == ourAS {
			g.border(b, a)
		}
	}
	for router, lines := range g.pending {
		router.Configure(slices.Concat([]string{
			"bgp community-list standard bought permit 64496:1",
			"route-map customer permit 1", "set local-preference 200", "set community none", "exit",
			"route-map favourite permit 1", "set local-preference 300", "set community none", "exit",
			"route-map provider permit 1", "set community 64496:1", "exit",
			"route-map upwards deny 1", "match community bought", "exit", "route-map upwards permit 2", "exit",
			fmt.Sprint("router bgp ", router.asn),
		}, lines)...)
	}
	for name, router := range g.routers {
		if asOf(name) != "O" {
			g.awaitPings(name, true)
			rig.Eventually(t, func() error {
				if routes := router.IP("route", "show", "proto", "bgp"); strings.Count(routes, " src ") < len(g.routers)+1 {
					return fmt.Errorf("%s has only these routes:\n%s", name, routes)
				}
				return nil
			})
		}
	}
	return g
}

func (g *guarded) router(name string) *autonomousSystem {
	if g.routers[name] == nil {
		if g.asns[asOf(name)] == 0 {
			g.asns[asOf(name)] = ourAS + len(g.asns)
		}
		r := newAutonomousSystem(g.lab, name, g.asns[asOf(name)], fmt.Sprintf("198.18.%d.0/24", 10+len(g.routers)))
		g.routers[name], g.origins = r, append(g.origins, fmt.Sprint(r.prefix, " ", r.asn))
	}
	return g.routers[name]
}

func (g *guarded) neighbour(of *autonomousSystem, addr netip.Addr, asn int, settings ...string) {
	lines := []string{fmt.Sprintf("neighbor %v remote-as %d", addr, asn), fmt.Sprintf("neighbor %v timers connect 1", addr), "address-family ipv4 unicast"}
	for _, setting := range settings {
		lines = append(lines, fmt.Sprintf("neighbor %v %s", addr, setting))
	}
	g.pending[of] = append(append(g.pending[of], lines...), "exit-address-family")
}

// border sets one of O's routers up as docs/guides/repair.md says.
func (g *guarded) border(r, provider *autonomousSystem) {
	atRouter, atSite := g.lab.Link(r.Node, g.site)
	for _, prefix := range []netip.Prefix{production, sentinel} {
		r.IP("route", "add", prefix.String(), "via", atSite.Addr.String(), "src", r.addr.String())
	}
	if len(g.sessions) == 0 {
		g.site.IP("route", "add", "198.18.0.0/16", "via", atRouter.Addr.String(), "src", productionHost.String())
	}
	atRouter, atNeedle := g.lab.Link(r.Node, g.lab.Home)
	needle := fmt.Sprint("neighbor ", atNeedle.Addr)
	r.Configure(fmt.Sprint("ip prefix-list OURS permit ", production), fmt.Sprint("ip prefix-list OURS permit ", sentinel),
		"ip prefix-list NOTHING deny any", "route-map BASELINE permit 10", fmt.Sprintf("set as-path prepend %d %[1]d", ourAS), "exit",
		fmt.Sprint("router bgp ", ourAS), fmt.Sprint(needle, " remote-as ", ourAS), needle+" passive", needle+" graceful-restart-disable",
		"address-family ipv4 unicast", fmt.Sprint("network ", production, " route-map BASELINE"), fmt.Sprint("network ", sentinel, " route-map BASELINE"),
		needle+" allowas-in 3", needle+" weight 40000", needle+" prefix-list OURS in", needle+" prefix-list NOTHING out")
	g.sessions = append(g.sessions, fmt.Sprintf("{router: '%v:179', provider_as: [%d]}", atRouter.Addr, provider.asn))
}

// guard starts an agent on the host and on some routers, and then needle repair. Each
// agent has a link of its own to needle, as a management network would give it.
func (g *guarded) guard(target string, helpers ...string) *rig.Process {
	home, watched := g.lab.Home, g.routers[target].addr
	nodes, peers := []*netlab.Node{g.site}, []string{productionHost.String()}
	for _, name := range helpers {
		nodes, peers = append(nodes, g.routers[name].Node), append(peers, g.routers[name].addr.String())
	}
	var agents []string
	peerKey := g.site.Write("peers.key", rand.Text())
	for i, node := range nodes {
		atAgent, _ := g.lab.Link(node, home)
		token, more := node.Write("token", rand.Text()), ""
		if node == g.site {
			more = fmt.Sprint("sentinel: ", sentinelHost)
		}
		agent := node.Start(g.system.Binary, "probe", "--config", node.Write("agent.yml", fmt.Sprintf(`
probe:
  targets: [%v, %v]
  packets: {rate: 100, timeout: 1s, gap: 3}
  orders: {listen: '%v:9181', plaintext: true, token_file: %s, peers: [%s], peer_key_file: %s, %s}
`, watched, productionHost, atAgent.Addr, token, strings.Join(peers, ", "), peerKey, more)))
		g.awaitOutput(agent, "taking orders")
		agents = append(agents, fmt.Sprintf("{name: %s, url: 'http://%v:9181', plaintext: true, token_file: %s, address: %s}", node.Name, atAgent.Addr, token, peers[i]))
	}
	needle := g.system.Needle("repair", "--config", home.Write("needle.yml", fmt.Sprintf(`
pfx2as: %s
as_rel: %s
repair:
  mode: automatic
  asn: %d
  prefixes: [{prefix: %v, sentinel: %v}]
  targets: [%v]
  agents: [%s]
  sessions: [%s]
  dir: %s
  interval: 2s
  wait: 10s
  settle: 2m
  hold: 60s
`, home.Write("pfx2as.txt", strings.Join(g.origins, "\n")), home.Write("as-rel.txt", strings.Join(g.relations, "\n")),
		ourAS, production, sentinel, watched, strings.Join(agents, ", "), strings.Join(g.sessions, ", "), g.t.TempDir())))
	g.t.Cleanup(func() { g.t.Log(needle.Output()) })
	g.awaitOutput(needle, "the atlas has")
	return needle
}

// collect starts needle run, with the operator's prefixes on its watch list and BGP
// feeds from some routers.
func (g *guarded) collect(from ...string) {
	var peers []string
	for _, name := range from {
		atRouter, atHome := g.lab.Link(g.routers[name].Node, g.lab.Home)
		g.routers[name].speakTo(atHome.Addr)
		peers = append(peers, fmt.Sprintf("{address: %v, asn: %d}", atRouter.Addr, g.routers[name].asn))
	}
	g.system.Run("--updates", "--data-dir", g.t.TempDir(),
		"--watch", g.lab.Home.Write("prefixes.yml", fmt.Sprintf("%v: {asn: %d}\n%v: {asn: %[2]d}\n", production, ourAS, sentinel)),
		"--config", g.lab.Home.Write("run.yml", fmt.Sprintf(
			"monitor: {listen: '0.0.0.0:179', asn: 64511, router_id: 10.254.0.1, peers: [%s]}\nalerts: {settle: 5s}\n", strings.Join(peers, ", ")))).Ready()
	g.awaitRows(fmt.Sprintf("SELECT uniqExact(peer) FROM updates WHERE prefix = '%v'", production), fmt.Sprint(len(from)))
}

func (g *guarded) awaitRows(query string, want ...string) {
	g.t.Helper()
	rig.Eventually(g.t, func() error {
		var got []string
		for _, row := range g.system.Rows("%s", query) {
			got = append(got, strings.Join(row, " "))
		}
		if !slices.Equal(got, want) {
			return fmt.Errorf("%s gives %q, want %q", query, got, want)
		}
		return nil
	})
}

// fail silently drops what one router sends to another, except BGP, until lift is
// called.
func (g *guarded) fail(from, to string) (lift func()) {
	g.t.Logf("packets from %s to %s are dropped", from, to)
	g.routers[to].Run("nft", fmt.Sprintf(`add table ip fault
		add chain ip fault in { type filter hook prerouting priority 0; }
		add rule ip fault in iifname "to-%s" ip protocol != tcp drop`, from))
	return func() {
		g.t.Log("the fault is lifted")
		g.routers[to].Run("nft", "delete table ip fault")
	}
}

// numbers turns names of ASes into their numbers.
func (g *guarded) numbers(path string) string {
	var asns []string
	for name := range strings.FieldsSeq(path) {
		asns = append(asns, fmt.Sprint(g.asns[name]))
	}
	return strings.Join(asns, " ")
}

// awaitPath takes an empty path for no route.
func (g *guarded) awaitPath(from string, to netip.Prefix, path string) {
	g.t.Helper()
	rig.Eventually(g.t, func() error {
		if got := g.routers[from].pathTo(to); got != g.numbers(path) {
			return fmt.Errorf("%s reaches %v by %q, want %q (%s)", from, to, got, g.numbers(path), path)
		}
		return nil
	})
}

// awaitPings asks ping(8), and not needle, whether the production prefix answers.
func (g *guarded) awaitPings(from string, want bool) {
	g.t.Helper()
	rig.Eventually(g.t, func() error {
		r := g.routers[from]
		if out, err := r.Try("ping", "-c1", "-W1", "-I", r.addr.String(), productionHost.String()); (err == nil) != want {
			return fmt.Errorf("pings from %s: want answers to be %v, got:\n%s", from, want, out)
		}
		return nil
	})
}

func (g *guarded) awaitOutput(p *rig.Process, texts ...string) {
	g.t.Helper()
	rig.Eventually(g.t, func() error {
		if !p.Running() {
			g.t.Fatal("the process has exited")
		}
		for _, text := range texts {
			if !strings.Contains(p.Output(), text) {
				return fmt.Errorf("the output lacks %q", text)
			}
		}
		return nil
	})
}
