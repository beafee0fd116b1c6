package repair

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"maps"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	wire "github.com/osrg/gobgp/v3/pkg/packet/bgp"

	"github.com/needle-bgp/needle/internal/base/wait"
	"github.com/needle-bgp/needle/internal/protocol/bgp"
	"github.com/needle-bgp/needle/internal/protocol/bgpsession"
)

const (
	localPref = 200
	redial    = time.Second
)

// dose is a poison as the sessions know it.
type dose struct {
	as        uint32
	providers []uint32
	until     time.Time
}

func (d dose) reaches(s Session) bool {
	return slices.ContainsFunc(s.Providers, func(as uint32) bool { return slices.Contains(d.providers, as) })
}

// announcer keeps each router's routes as they should be. It can announce only
// what is configured, never withdraws, and ends each poison by its own clock, so
// that a controller stuck in a probe or a query cannot prolong one.
type announcer struct {
	cfg Config
	log *slog.Logger
	up  []atomic.Bool // by session

	mu sync.Mutex
	// armed is set once announcing has been allowed.
	armed   bool
	doses   map[netip.Prefix]dose
	changed chan struct{}
}

func newAnnouncer(cfg Config, log *slog.Logger) *announcer {
	return &announcer{
		cfg: cfg, log: log, up: make([]atomic.Bool, len(cfg.Sessions)),
		armed: cfg.Mode == Automatic, doses: map[netip.Prefix]dose{}, changed: make(chan struct{}),
	}
}

// set poisons a prefix, or with the zero dose restores its baseline.
func (a *announcer) set(prefix netip.Prefix, d dose) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.armed, a.doses[prefix] = true, d
	close(a.changed)
	a.changed = make(chan struct{})
}

// routes returns the paths for a session. They hold until either channel is ready.
func (a *announcer) routes(s Session) (paths map[netip.Prefix][]uint32, changed <-chan struct{}, expired <-chan time.Time) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if !a.armed {
		return nil, a.changed, nil
	}
	paths = map[netip.Prefix][]uint32{}
	var soonest time.Duration
	for _, p := range a.cfg.Prefixes {
		paths[p.Sentinel], paths[p.Prefix] = a.cfg.path(0), a.cfg.path(0)
		d := a.doses[p.Prefix]
		if left := time.Until(d.until); left > 0 && d.reaches(s) {
			paths[p.Prefix], soonest = a.cfg.path(d.as), min(left, cmp.Or(soonest, left))
		}
	}
	if soonest > 0 {
		expired = time.After(soonest)
	}
	return paths, a.changed, expired
}

// run keeps every session up until ctx ends.
func (a *announcer) run(ctx context.Context) {
	var sessions sync.WaitGroup
	for i, s := range a.cfg.Sessions {
		sessions.Go(func() {
			for said := ""; ; {
				err := a.serve(ctx, s, &a.up[i])
				if wasUp := a.up[i].Swap(false); ctx.Err() == nil && (wasUp || err.Error() != said) {
					said = err.Error()
					a.log.Warn("no BGP session", "router", s.Router, "error", err)
				}
				if wait.For(ctx, redial) != nil {
					return
				}
			}
		})
	}
	sessions.Wait()
}

// serve returns why the session ended.
func (a *announcer) serve(ctx context.Context, s Session, up *atomic.Bool) error {
	dialer := net.Dialer{Timeout: a.cfg.Hold}
	if s.Local.IsValid() {
		dialer.LocalAddr = net.TCPAddrFromAddrPort(netip.AddrPortFrom(s.Local, 0))
	}
	conn, err := dialer.DialContext(ctx, "tcp", s.Router.String())
	if err != nil {
		return err
	}
	local := conn.LocalAddr().(*net.TCPAddr).AddrPort().Addr().Unmap()
	bytes := local.As16()
	id := netip.AddrFrom4([4]byte(bytes[12:]))
	routerAS := cmp.Or(s.RouterAS, a.cfg.ASN)
	session, err := bgpsession.Establish(ctx, conn, bgpsession.Config{AS: a.cfg.ASN, PeerAS: routerAS, ID: id, Hold: a.cfg.Hold})
	if err != nil {
		return err
	}
	defer session.Close(bgpsession.ErrShutdown)
	switch {
	case session.Hold == 0:
		return errors.New("the router wants no hold timer, so a poison could outlive needle")
	case !session.Encoding.AS4:
		return errors.New("the router does not offer 4-byte AS numbers")
	case slices.ContainsFunc(a.cfg.Prefixes, func(p Prefix) bool { return !session.Families.Has(bgp.FamilyOf(p.Prefix.Addr())) }):
		return errors.New("the router does not offer the family of each of repair.prefixes")
	}
	ended := make(chan error, 1)
	go func() {
		for {
			if _, err := session.Receive(); err != nil {
				ended <- err
				return
			}
		}
	}()
	up.Store(true)
	a.log.Info("BGP session established", "router", s.Router)

	for sent := (map[netip.Prefix][]uint32{}); ; {
		paths, changed, expired := a.routes(s)
		// A sentinel goes before the prefixes that it covers.
		for _, prefix := range slices.SortedFunc(maps.Keys(paths), netip.Prefix.Compare) {
			if !slices.Equal(sent[prefix], paths[prefix]) {
				if err := session.Send(update(prefix, paths[prefix], cmp.Or(s.NextHop, local), routerAS == a.cfg.ASN)); err != nil {
					return err
				}
			}
		}
		sent = paths
		select {
		case err := <-ended:
			return err
		case <-changed:
		case <-expired:
		}
	}
}

func update(prefix netip.Prefix, path []uint32, nextHop netip.Addr, internal bool) *wire.BGPMessage {
	if internal {
		path = path[1:] // The router adds itself.
	}
	attrs := []wire.PathAttributeInterface{
		wire.NewPathAttributeOrigin(wire.BGP_ORIGIN_ATTR_TYPE_IGP),
		wire.NewPathAttributeAsPath([]wire.AsPathParamInterface{wire.NewAs4PathParam(wire.BGP_ASPATH_ATTR_TYPE_SEQ, path)}),
	}
	var nlri []*wire.IPAddrPrefix
	address, bits := prefix.Addr().String(), uint8(prefix.Bits())
	if prefix.Addr().Is4() {
		nlri = append(nlri, wire.NewIPAddrPrefix(bits, address))
		attrs = append(attrs, wire.NewPathAttributeNextHop(nextHop.String()))
	}
	if internal {
		attrs = append(attrs, wire.NewPathAttributeLocalPref(localPref))
	}
	if nlri == nil {
		attrs = append(attrs, wire.NewPathAttributeMpReachNLRI(nextHop.String(), []wire.AddrPrefixInterface{wire.NewIPv6AddrPrefix(bits, address)}))
	}
	return wire.NewBGPUpdateMessage(nil, attrs, nlri)
}
