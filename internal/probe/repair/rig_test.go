package repair

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	wire "github.com/osrg/gobgp/v3/pkg/packet/bgp"

	"github.com/needle-bgp/needle/internal/base/confval"
	"github.com/needle-bgp/needle/internal/probe/agentrpc"
	"github.com/needle-bgp/needle/internal/protocol/bgp"
	"github.com/needle-bgp/needle/internal/protocol/bgpsession"
	"github.com/needle-bgp/needle/internal/refdata/asrel"
	"github.com/needle-bgp/needle/internal/sim"
	"github.com/needle-bgp/needle/schemas"
)

// The ASes of the paper's Figure 2, and the paths that its router hears over iBGP.
const (
	asO, asA, asB, asD, asE = 10, 1, 2, 4, 5
	figure2                 = "2|10|-1 1|2|-1 3|2|-1 4|3|-1 1|5|-1 4|5|-1 1|6|-1 1|4|0"
	baseline, poisonOfA     = "10 10", "1 10"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// router is a BGP speaker on loopback.
type router struct {
	address netip.AddrPort

	mu          sync.Mutex
	connections int
	routes      map[netip.Prefix]string
	heard       []string // every path
}

// newRouter calls changed with its routes whenever they change.
func newRouter(t *testing.T, cfg bgpsession.Config, changed func(map[netip.Prefix]string)) *router {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { listener.Close() })
	r := &router{address: netip.MustParseAddrPort(listener.Addr().String()), routes: map[netip.Prefix]string{}}
	change := func(f func()) {
		r.mu.Lock()
		defer r.mu.Unlock()
		f()
		changed(r.routes)
	}
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			change(func() { r.connections++ })
			session, err := bgpsession.Establish(t.Context(), conn, cfg)
			for err == nil {
				var m bgp.Message
				if m, err = session.Receive(); err != nil || m.Type != bgp.MsgUpdate {
					continue
				}
				for _, group := range new(bgp.Decoder).Update(m, session.Encoding).Groups {
					for prefix := range group.Announced.All() {
						path := group.Attrs.Path().String()
						change(func() { r.routes[prefix], r.heard = path, append(r.heard, path) })
					}
				}
			}
			change(func() { clear(r.routes) })
		}
	}()
	return r
}

func (r *router) state() (connections int, routes map[netip.Prefix]string, heard []string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.connections, maps.Clone(r.routes), slices.Clone(r.heard)
}

func (r *router) path(prefix netip.Prefix) string {
	_, routes, _ := r.state()
	return routes[prefix]
}

func peering(routerAS uint32, hold time.Duration) bgpsession.Config {
	return bgpsession.Config{AS: routerAS, PeerAS: asO, ID: netip.MustParseAddr("192.0.2.1"), Hold: hold}
}

// holdless returns a router that asks for a hold time of 0.
func holdless(t *testing.T) netip.AddrPort {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { listener.Close() })
	capability := wire.NewOptionParameterCapability([]wire.ParameterCapabilityInterface{wire.NewCapFourOctetASNumber(asO)})
	open, err := wire.NewBGPOpenMessage(asO, 0, "192.0.2.2", []wire.OptionParameterInterface{capability}).Serialize()
	must(t, err)
	keepalive, err := wire.NewBGPKeepAliveMessage().Serialize()
	must(t, err)
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			_, _ = conn.Write(slices.Concat(open, keepalive))
			_, _ = io.Copy(io.Discard, conn)
			conn.Close()
		}
	}()
	return netip.MustParseAddrPort(listener.Addr().String())
}

type transcript struct {
	mu   sync.Mutex
	text strings.Builder
}

func (s *transcript) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.text.Write(p)
}

func (s *transcript) String() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.text.String()
}

// rig has O watch E on a simulated network, which follows the router's routes.
type rig struct {
	*testing.T
	*sim.Fabric
	cfg              Config
	parts            Parts
	prefix, sentinel netip.Prefix
	router           *router
	out              *transcript
}

func newRig(t *testing.T, links string) *rig {
	t.Helper()
	name := filepath.Join(t.TempDir(), "as-rel.txt")
	must(t, os.WriteFile(name, []byte(strings.ReplaceAll(links, " ", "\n")), 0o600))
	graph, err := asrel.Read(name)
	must(t, err)
	r := &rig{T: t, cfg: DefaultConfig(), out: &transcript{}}
	r.Fabric, err = sim.NewFabric(graph, 1)
	must(t, err)
	r.prefix, r.sentinel = r.Prefixes(asO)
	r.router = newRouter(t, peering(asO, time.Minute), func(routes map[netip.Prefix]string) {
		if strings.HasSuffix(routes[r.prefix], poisonOfA) {
			r.Poison(asO, asA)
		} else {
			r.Poison(asO, 0)
		}
	})
	r.cfg.Mode, r.cfg.ASN, r.cfg.Dir = Automatic, asO, confval.Path(t.TempDir())
	r.cfg.Interval, r.cfg.Wait, r.cfg.Hold = 5*time.Millisecond, 30*time.Millisecond, time.Minute
	r.cfg.Prefixes, r.cfg.Targets = []Prefix{{r.prefix, r.sentinel}}, []netip.Addr{r.Host(asE)}
	r.cfg.Sessions = []Session{{Router: r.router.address, Providers: []uint32{asB}}}
	for _, as := range []uint32{asO, asD, asE} {
		r.cfg.Agents = append(r.cfg.Agents, agentrpc.Endpoint{Name: r.Agent(as).Name, Address: r.Host(as)})
	}
	r.parts = Parts{Probes: r.Fabric, Addresses: r.Addresses, Relations: graph, Dataset: "live", Out: r.out, Log: slog.New(slog.NewTextHandler(r.out, nil))}
	return r
}

func (r *rig) controller() *Controller {
	r.Helper()
	c, err := New(r.cfg, r.parts)
	must(r, err)
	return c
}

// start returns once the atlas is charted.
func (r *rig) start() (stop func()) {
	r.Helper()
	c, done, before := r.controller(), make(chan error), len(r.out.String())
	ctx, cancel := context.WithCancel(r.Context())
	go func() { done <- c.Run(ctx) }()
	stop = sync.OnceFunc(func() { cancel(); must(r, <-done) })
	r.Cleanup(stop)
	r.await("the atlas", func() bool { return strings.Contains(r.out.String()[before:], "the atlas has") })
	return stop
}

// breakA has A drop what E sends to O.
func (r *rig) breakA() {
	block, _ := r.Prefixes(asA)
	routers := r.Routers(asE, asO)
	slices.Reverse(routers)
	r.SetFault(sim.Fault{Router: routers[slices.IndexFunc(routers, block.Contains)], Towards: asO})
}

func (r *rig) await(what string, done func() bool) {
	r.Helper()
	for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			r.Fatalf("waited in vain for %s:\n%s", what, r.out)
		}
	}
}

func (r *rig) awaitPath(want string) {
	r.Helper()
	r.await(fmt.Sprintf("the path %q", want), func() bool { return r.router.path(r.prefix) == want })
}

// awaitStep returns the first step of the audit file with an action and a reason.
func (r *rig) awaitStep(action, reason string) (step *schemas.Repair) {
	r.Helper()
	r.await(action+": "+reason, func() bool {
		a, err := readAudit(string(r.cfg.Dir))
		must(r, err)
		i := slices.IndexFunc(a.steps, func(s *schemas.Repair) bool { return s.Action == action && strings.Contains(s.Reason, reason) })
		if i >= 0 {
			step = a.steps[i]
		}
		return i >= 0
	})
	return step
}

// expectPoisons lets more rounds pass, and counts the poisons that the router heard.
func (r *rig) expectPoisons(want int) {
	r.Helper()
	time.Sleep(4 * r.cfg.Wait)
	if _, _, heard := r.router.state(); len(slices.DeleteFunc(heard, func(path string) bool { return path == baseline })) != want {
		r.Errorf("want %d poisons:\n%s", want, r.out)
	}
}
