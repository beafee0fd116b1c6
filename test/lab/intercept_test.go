//go:build linux

package lab

import (
	"crypto/rand"
	"encoding/json"
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/needle-bgp/needle/internal/testenv"
	"github.com/needle-bgp/needle/test/netlab"
	"github.com/needle-bgp/needle/test/rig"
)

// autonomousSystem is one router, which announces one prefix and answers from it.
type autonomousSystem struct {
	netlab.FRR
	asn    int
	prefix netip.Prefix
	addr   netip.Addr
}

func newAutonomousSystem(lab *netlab.Lab, name string, asn int, prefix string) *autonomousSystem {
	a := &autonomousSystem{asn: asn, prefix: netip.MustParsePrefix(prefix)}
	a.addr = a.prefix.Addr().Next()
	node := lab.Node(name)
	node.Own(a.addr)
	node.Run("sh", "-c", "echo 0 >/proc/sys/net/ipv4/icmp_ratelimit")
	a.FRR = node.FRR()
	a.Configure("route-map own-source permit 1", "set src "+a.addr.String(), "exit", "ip protocol bgp route-map own-source")
	a.bgp("bgp router-id "+a.addr.String(), "no bgp ebgp-requires-policy", "no bgp network import-check",
		"address-family ipv4 unicast", "network "+prefix)
	return a
}

func (a *autonomousSystem) bgp(lines ...string) {
	a.Configure(append([]string{fmt.Sprint("router bgp ", a.asn)}, lines...)...)
}

func (a *autonomousSystem) speakTo(addr netip.Addr, more ...string) {
	var lines []string
	for _, setting := range append([]string{"remote-as external", "timers connect 1"}, more...) {
		lines = append(lines, fmt.Sprintf("neighbor %v %s", addr, setting))
	}
	a.bgp(lines...)
}

// pathTo returns the AS path of the router's best route to exactly this prefix.
func (a *autonomousSystem) pathTo(prefix netip.Prefix) string {
	var route struct {
		Paths []struct {
			ASPath   struct{ String string }
			BestPath struct{ Overall bool }
		}
	}
	_ = json.Unmarshal([]byte(a.Command("show bgp ipv4 unicast "+prefix.String()+" json")), &route) // Then there is no path.
	for _, p := range route.Paths {
		if p.BestPath.Overall {
			return p.ASPath.String
		}
	}
	return ""
}

// smallInternet has agents in its top four ASes, and needle peers with north and
// south as a route collector would.
//
//	oslo--bergen       lima  quito
//	         |           |  /
//	       north-------south
//	         |  \     /  |
//	         |  mallory  |
//	         |  /        |
//	        west        east
//	            \      /
//	             victim
type smallInternet struct {
	victim, west, mallory *autonomousSystem
	monitors, vantages    []*autonomousSystem
}

func newSmallInternet(t *testing.T, lab *netlab.Lab) *smallInternet {
	ases := map[string]*autonomousSystem{"victim": newAutonomousSystem(lab, "victim", 64496, "198.19.0.0/22")}
	for i, name := range strings.Fields("west east north south mallory bergen oslo lima quito") {
		ases[name] = newAutonomousSystem(lab, name, 64501+i, fmt.Sprintf("198.18.%d.0/24", i+1))
	}
	n := &smallInternet{
		victim: ases["victim"], west: ases["west"], mallory: ases["mallory"],
		monitors: []*autonomousSystem{ases["north"], ases["south"]},
		vantages: []*autonomousSystem{ases["oslo"], ases["bergen"], ases["lima"], ases["quito"]},
	}
	// Mallory carries nobody's traffic. Any other prefix that it originates seems to
	// come through west, which sees a loop and so keeps the true route.
	n.mallory.Configure("bgp as-path access-list local permit ^$", "ip prefix-list own permit "+n.mallory.prefix.String(),
		"route-map export permit 1", "match ip address prefix-list own", "exit",
		"route-map export permit 2", "match as-path local", fmt.Sprintf("set as-path prepend %d %d", n.west.asn, n.victim.asn))
	for link := range strings.FieldsSeq(`victim-west victim-east west-north east-south north-south
		mallory-west mallory-north mallory-south oslo-bergen bergen-north lima-south quito-south`) {
		left, right, _ := strings.Cut(link, "-")
		a, b := ases[left], ases[right]
		atA, atB := lab.Link(a.Node, b.Node)
		if a == n.mallory {
			a.speakTo(atB.Addr, "route-map export out")
		} else {
			a.speakTo(atB.Addr)
		}
		b.speakTo(atA.Addr)
	}
	n.awaitPath(t, ases["oslo"], n.victim.prefix, ases["bergen"], ases["north"], n.west, n.victim)
	n.awaitPath(t, ases["lima"], n.victim.prefix, ases["south"], ases["east"], n.victim)
	n.awaitPath(t, n.mallory, n.victim.prefix, n.west, n.victim)
	for _, a := range ases {
		rig.Eventually(t, func() error {
			if routes := a.IP("route", "show", "proto", "bgp"); strings.Count(routes, " src ") < len(ases)-1 {
				return fmt.Errorf("%s has only these routes:\n%s", a.Name, routes)
			}
			return nil
		})
	}
	return n
}

func (*smallInternet) awaitPath(t *testing.T, from *autonomousSystem, to netip.Prefix, through ...*autonomousSystem) {
	t.Helper()
	var want []string
	for _, a := range through {
		want = append(want, fmt.Sprint(a.asn))
	}
	rig.Eventually(t, func() error {
		if got := from.pathTo(to); got != strings.Join(want, " ") {
			return fmt.Errorf("%s reaches %v by %q, want %v", from.Name, to, got, want)
		}
		return nil
	})
}

// watch starts needle, and an agent at each vantage point. Each has a link of its own
// to needle, so that reports do not depend on the routes under attack.
func (n *smallInternet) watch(t *testing.T, lab *netlab.Lab, system *rig.System) rig.Service {
	var peers, agents []string
	for _, m := range n.monitors {
		atMonitor, atHome := lab.Link(m.Node, lab.Home)
		m.speakTo(atHome.Addr)
		peers = append(peers, fmt.Sprintf("{address: %v, asn: %d}", atMonitor.Addr, m.asn))
	}
	tokens := map[*autonomousSystem]string{}
	for _, v := range n.vantages {
		tokens[v] = v.Write("token", rand.Text())
		agents = append(agents, fmt.Sprintf("{name: %s, token_file: %s}", v.Name, tokens[v]))
	}
	service := system.Run("--data-dir", t.TempDir(),
		"--watch", lab.Home.Write("prefixes.yml", fmt.Sprintf("%v: {asn: %d}\n", n.victim.prefix, n.victim.asn)),
		"--config", lab.Home.Write("needle.yml", fmt.Sprintf(`
monitor: {listen: '0.0.0.0:179', asn: 64511, router_id: 10.254.0.1, peers: [%s]}
probes: {listen: '0.0.0.0:9180', plaintext: true, agents: [%s]}
interception: {round: 4s}
alerts: {settle: 5s}
`, strings.Join(peers, ", "), strings.Join(agents, ", ")))).Ready()
	rig.Eventually(t, func() error {
		if up := service.Metric("needle_feed_connections", `"monitor"`); int(up) < len(n.monitors) {
			return fmt.Errorf("%v monitors are connected", up)
		}
		return nil
	})
	for _, v := range n.vantages {
		_, atHome := lab.Link(v.Node, lab.Home)
		v.Start(system.Binary, "probe", "--data-dir", t.TempDir(), "--config", v.Write("agent.yml", fmt.Sprintf(
			"probe: {server: 'http://%v:9180', plaintext: true, token_file: %s, targets: %v, interval: 4s}\n", atHome.Addr, tokens[v], n.victim.addr)))
	}
	return service
}

func TestMoreSpecificInterception(t *testing.T) {
	testenv.OnlyLong(t, "lab")
	t.Parallel()
	netlab.Run(t, func(lab *netlab.Lab) {
		system, n := rig.New(t), newSmallInternet(t, lab)
		service := n.watch(t, lab, system)
		defer func() {
			for _, query := range []string{
				"SELECT kind, severity, state, summary, evidence FROM alerts", "SELECT prefix, signs, suspects, sample_paths FROM anomalies",
			} {
				t.Log(system.Rows("%s", query))
			}
		}()
		// An agent reports a traceroute and a ping in each round.
		passRounds := func(rounds int) {
			taken := func() int { return int(service.Metric("needle_feed_messages_total", `"probes"`)) }
			want := taken() + 2*rounds*len(n.vantages)
			rig.Eventually(t, func() error {
				if got := taken(); got < want {
					return fmt.Errorf("needle has %d of %d measurements", got, want)
				}
				return nil
			})
		}
		alerts := func(want ...string) error {
			got := system.Rows("SELECT state, severity, kind, prefix, suspects[1], monitors FROM alerts")
			if len(got) != len(want) || len(got) > 0 && strings.Join(got[0], " ") != want[0] {
				return fmt.Errorf("the alerts are %q, want %q", got, want)
			}
			return nil
		}
		holds := func(want ...string) {
			t.Helper()
			rig.Eventually(t, func() error { return alerts(want...) })
			passRounds(3)
			if err := alerts(want...); err != nil {
				t.Fatal(err)
			}
		}

		t.Log("traffic takes its usual paths")
		passRounds(2)
		holds()

		t.Log("mallory announces a more-specific, and passes its traffic on")
		stolen := netip.PrefixFrom(n.victim.prefix.Addr(), 24)
		alert := fmt.Sprintf("critical interception %v %d %d", stolen, n.mallory.asn, len(n.vantages))
		n.mallory.bgp("address-family ipv4 unicast", "network "+stolen.String())
		n.awaitPath(t, n.monitors[1], stolen, n.mallory, n.west, n.victim)
		holds("open " + alert)

		t.Log("mallory withdraws it")
		n.mallory.bgp("address-family ipv4 unicast", "no network "+stolen.String())
		holds("resolved " + alert)
	})
}
