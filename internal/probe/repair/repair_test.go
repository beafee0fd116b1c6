package repair

import (
	"context"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/base/confval"
	"github.com/needle-bgp/needle/internal/output/rows"
	"github.com/needle-bgp/needle/internal/output/store"
	"github.com/needle-bgp/needle/internal/output/store/storetest"
	"github.com/needle-bgp/needle/internal/probe/lifeguard"
	"github.com/needle-bgp/needle/internal/protocol/bgp"
	"github.com/needle-bgp/needle/internal/sim"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/topics"
)

func ignore(map[netip.Prefix]string) {}

func TestPoisonLastsAsLongAsTheFault(t *testing.T) {
	r := newRig(t, figure2)
	r.start()
	r.awaitPath(baseline)
	r.breakA()
	r.awaitPath(poisonOfA)
	step := r.awaitStep(poisoned, "Poison AS1")
	r.await("the outage to end", func() bool { return strings.Contains(r.out.String(), "ended after") })
	r.expectPoisons(1)
	if got := fmt.Sprint(step.Path, step.CutOff); got != "[10 1 10] [6]" || r.router.path(r.prefix) != poisonOfA || r.router.path(r.sentinel) != baseline {
		t.Errorf("path and cut off are %s:\n%s", got, r.out)
	}
	r.SetFault(sim.Fault{})
	r.awaitStep(lifted, "sentinel works")
	r.awaitStep(unconfirmed, "no store")
	r.awaitPath(baseline)
}

func TestSelectivePoisonGoesToOneSession(t *testing.T) {
	r := newRig(t, "2|10|-1 12|10|-1 21|2|-1 22|12|-1 1|21|-1 1|22|-1 1|5|-1 1|4|-1")
	other := newRouter(t, peering(12, time.Minute), ignore)
	r.cfg.Sessions = append(r.cfg.Sessions, Session{Router: other.address, Providers: []uint32{12}, RouterAS: 12})
	r.cfg.Twice = []uint32{asA}
	r.start()
	r.breakA()
	r.awaitStep(poisoned, "selectively, through AS2 only")
	r.awaitPath("1 1 10")
	r.await("the whole baseline over eBGP", func() bool { return other.path(r.prefix) == "10 10 10" })
	if _, _, heard := other.state(); len(heard) != 2 {
		t.Errorf("the other provider heard %q", heard)
	}
}

func TestIPv6Update(t *testing.T) {
	prefix, hop := netip.MustParsePrefix("2001:db8:1::/48"), netip.MustParseAddr("2001:db8::1")
	data, err := update(prefix, []uint32{4200000000, 1, 4200000000}, hop, true).Serialize()
	must(t, err)
	u := new(bgp.Decoder).Update(bgp.Message{Type: bgp.MsgUpdate, Body: data[bgp.HeaderSize:]}, bgp.Encoding{AS4: true})
	var got []string
	for _, g := range u.Groups {
		for p := range g.Announced.All() {
			pref, _ := g.Attrs.LocalPref()
			got = append(got, fmt.Sprint(p, g.Attrs.Path(), g.Attrs.NextHop(), pref))
		}
	}
	if !slices.Equal(got, []string{"2001:db8:1::/48 1 4200000000 2001:db8::1 200"}) {
		t.Errorf("got %q", got)
	}
}

func TestByDefaultNothingIsAnnounced(t *testing.T) {
	r := newRig(t, figure2)
	r.cfg.Mode = DefaultConfig().Mode
	r.start()
	r.breakA()
	r.awaitStep(refused, "mode is plan")
	if n, _, _ := r.router.state(); n != 0 || !strings.Contains(r.out.String(), "Poison AS1") {
		t.Errorf("%d connections:\n%s", n, r.out)
	}
}

func TestOnceOnlyPrintsEvenWhenAutomatic(t *testing.T) {
	r := newRig(t, figure2)
	must(t, r.controller().Once(t.Context()))
	r.breakA()
	must(t, r.controller().Once(t.Context()))
	for _, want := range []string{"no outage", "direction reverse", "Poison AS1", "sentinel: AS6", "ASPA"} {
		if n, _, _ := r.router.state(); n != 0 || !strings.Contains(r.out.String(), want) {
			t.Errorf("%d connections; want %q in:\n%s", n, want, r.out)
		}
	}
}

func TestApprovalHoldsForOneProposal(t *testing.T) {
	r := newRig(t, figure2)
	r.cfg.Mode = OnApproval
	dir := string(r.cfg.Dir)
	r.start()
	r.await("the session", func() bool { return strings.Contains(r.out.String(), "established") })
	r.breakA()
	stale := r.awaitStep(proposed, "").Id
	r.SetFault(sim.Fault{})
	r.awaitStep(dropped, "")
	r.await("the outage to end", func() bool { return strings.Contains(r.out.String(), "ended after") })
	r.breakA()
	r.await("another proposal", func() bool { return strings.Count(r.out.String(), "repair approve") == 2 })
	for _, id := range []string{stale, "", "0123456789"} {
		if _, err := Approve(dir, id, "ann"); err == nil {
			t.Errorf("%q was approved", id)
		}
	}
	r.expectPoisons(0)
	if _, _, heard := r.router.state(); heard != nil {
		t.Errorf("announced %q unasked", heard)
	}
	a, err := readAudit(dir)
	must(t, err)
	id := a.unfinished()[0].Id
	_, err = Approve(dir, id, "ann")
	must(t, err)
	r.awaitPath(poisonOfA)
	if _, err := Approve(dir, id, "ann"); err == nil || r.awaitStep(poisoned, "").ApprovedBy != "ann" || r.router.path(r.sentinel) != baseline {
		t.Errorf("approving again gave %v:\n%s", err, r.out)
	}
}

func TestRefusals(t *testing.T) {
	for reason, change := range map[string]func(*rig){
		"AS1 is in repair.never_poison_as": func(r *rig) { r.cfg.NeverPoison = []uint32{asA} },
		"no BGP session": func(r *rig) { // Because the router wants no hold timer.
			r.cfg.Sessions = append(r.cfg.Sessions, Session{Router: holdless(r.T), Providers: []uint32{asB}})
		},
	} {
		t.Run(reason, func(t *testing.T) {
			r := newRig(t, figure2)
			change(r)
			r.start()
			r.awaitPath(baseline)
			if len(r.cfg.Sessions) > 1 {
				r.await("the session to be refused", func() bool { return strings.Contains(r.out.String(), "no hold timer") })
			}
			r.breakA()
			r.awaitStep(refused, reason)
			r.expectPoisons(0)
		})
	}
}

func TestNoPoisonWithoutItsAudit(t *testing.T) {
	r := newRig(t, figure2)
	c := r.controller()
	var err error
	c.audit, err = openAudit(string(r.cfg.Dir))
	must(t, err)
	must(t, c.audit.close())
	done := make(chan struct{})
	go func() { c.announcer.run(t.Context()); close(done) }()
	t.Cleanup(func() { <-done })
	c.round(t.Context())
	r.breakA()
	r.await("a refusal", func() bool {
		c.round(t.Context())
		return strings.Contains(r.out.String(), "the audit cannot be written")
	})
	r.expectPoisons(0)
}

func TestOnlyListedPrefixesAreAnnounced(t *testing.T) {
	r := newRig(t, figure2)
	r.cfg.Prefixes[0].Prefix = netip.PrefixFrom(r.prefix.Addr(), 32) // It no longer holds the agent.
	if _, err := New(r.cfg, r.parts); err == nil || !strings.Contains(err.Error(), "nothing to watch") {
		t.Errorf("got %v", err)
	}
	a, unlisted := newAnnouncer(r.cfg, r.parts.Log), r.prefix
	a.set(unlisted, dose{asA, []uint32{asB}, time.Now().Add(time.Hour)})
	if paths, _, _ := a.routes(r.cfg.Sessions[0]); len(paths) != 2 || paths[unlisted] != nil {
		t.Errorf("got %v", paths)
	}
}

func TestUnsafeSettingsAreRefused(t *testing.T) {
	for want, change := range map[string]func(*Config){
		"want plan, approve":     func(c *Config) { c.Mode = "auto" },
		"needs asn":              func(c *Config) { c.Sessions = nil },
		"max_duration":           func(c *Config) { c.MaxDuration = 0 },
		"max_poisons":            func(c *Config) { c.MaxPoisons = 0 },
		"hold is":                func(c *Config) { c.Hold = 0 },
		"want a sentinel":        func(c *Config) { c.Prefixes[0].Sentinel = netip.Prefix{} },
		"and is shorter":         func(c *Config) { c.Prefixes[0].Sentinel = c.Prefixes[0].Prefix },
		"too short":              func(c *Config) { c.Prefixes[0].Sentinel = netip.MustParsePrefix("0.0.0.0/0") },
		"overlaps":               func(c *Config) { c.Prefixes = append(c.Prefixes, c.Prefixes[0]) },
		"family":                 func(c *Config) { c.Sessions[0].NextHop = netip.IPv6Loopback() },
		"does not put the agent": func(c *Config) { c.ASN++ },
	} {
		r := newRig(t, figure2)
		change(&r.cfg)
		if _, err := New(r.cfg, r.parts); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestRateLimitOutlastsARestart(t *testing.T) {
	r := newRig(t, figure2)
	r.cfg.MaxPoisons = 1
	stop := r.start()
	r.breakA()
	r.awaitPath(poisonOfA)
	if err := r.controller().Run(t.Context()); err == nil || !strings.Contains(err.Error(), "another needle") {
		t.Errorf("a second controller gave %v", err)
	}
	stop()
	r.awaitStep(lifted, "stopping")
	r.awaitPath("")
	r.SetFault(sim.Fault{})
	r.start()
	r.breakA()
	r.awaitStep(refused, "limit of 1 poison")
	r.expectPoisons(1)
}

// stalling stops answering, as an agent might.
type stalling struct {
	lifeguard.Probes
	stalled atomic.Bool
}

func (s *stalling) Ping(ctx context.Context, p lifeguard.Probe) (bool, error) {
	for s.stalled.Load() && ctx.Err() == nil {
		time.Sleep(time.Millisecond)
	}
	return s.Probes.Ping(ctx, p)
}

func TestMaxDurationHoldsWhileTheControllerIsStuck(t *testing.T) {
	r := newRig(t, figure2)
	probes := &stalling{Probes: r.Fabric}
	r.parts.Probes, r.cfg.MaxDuration, r.cfg.MaxPoisons = probes, 5*time.Second, 1
	r.start()
	r.breakA()
	r.awaitPath(poisonOfA)
	probes.stalled.Store(true)
	r.awaitPath(baseline)
	probes.stalled.Store(false)
	r.awaitStep(lifted, "max_duration")
	r.expectPoisons(1)
}

func TestUselessPoisonIsLiftedAndNotRepeated(t *testing.T) {
	r := newRig(t, figure2)
	r.router = newRouter(t, peering(asO, time.Minute), ignore) // As if the provider filtered it.
	r.cfg.Sessions[0].Router, r.cfg.Settle = r.router.address, 3*time.Second
	r.start()
	r.breakA()
	r.awaitStep(lifted, "did not end the outage")
	r.await("a new plan", func() bool { return strings.Contains(r.out.String(), "poisoning it did not help") })
	r.awaitPath(baseline)
	r.expectPoisons(1)
}

// TestDeathEndsThePoison runs itself again as the process that dies.
func TestDeathEndsThePoison(t *testing.T) {
	if dir, address, child := strings.Cut(os.Getenv("NEEDLE_TEST_VICTIM"), "|"); child {
		r := newRig(t, figure2)
		r.cfg.Dir, r.cfg.Sessions[0].Router, r.cfg.Hold = confval.Path(dir), netip.MustParseAddrPort(address), 3*time.Second
		r.start()
		r.breakA()
		time.Sleep(3 * time.Minute)
		return
	}
	for _, signal := range []syscall.Signal{syscall.SIGKILL, syscall.SIGSTOP} {
		t.Run(signal.String(), func(t *testing.T) {
			r := newRig(t, figure2)
			victim := exec.Command(os.Args[0], "-test.run=^TestDeathEndsThePoison$")
			victim.Env = append(os.Environ(), fmt.Sprintf("NEEDLE_TEST_VICTIM=%s|%s", r.cfg.Dir, r.router.address), "TMPDIR="+t.TempDir())
			must(t, victim.Start())
			reap := func() { _, _ = victim.Process.Kill(), victim.Wait() }
			defer reap()
			r.awaitPath(poisonOfA)
			must(t, victim.Process.Signal(signal))
			r.awaitPath("")
			reap()

			r.cfg.MaxPoisons = 1
			r.start()
			r.awaitStep(lifted, "without notice")
			r.awaitPath(baseline)
			r.breakA()
			r.awaitStep(refused, "limit of 1 poison")
		})
	}
}

func TestAuditFile(t *testing.T) {
	const line = `{"format":1,"repair":{"id":"a","time":"5","action":"poisoned"}}` + "\n"
	for text, want := range map[string]string{line + line[:20]: "", "x\n" + line: "line 1", line + `{"format":2}` + "\n": "line 2: format 2"} {
		dir := t.TempDir()
		must(t, os.WriteFile(filepath.Join(dir, auditName), []byte(text), 0o600))
		a, err := openAudit(dir)
		if want != "" {
			if err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("%q: got %v, want %q", text, err, want)
			}
			continue
		}
		must(t, err)
		must(t, a.append(&schemas.Repair{Id: "b", Time: 9, Action: poisoned}))
		must(t, a.close())
		a, err = readAudit(dir)
		must(t, err)
		if all, late := a.poisonsSince(time.UnixMicro(4)), a.poisonsSince(time.UnixMicro(5)); all != 2 || late != 1 {
			t.Errorf("counted %d and %d", all, late)
		}
	}
}

func TestFeedsConfirmThePoison(t *testing.T) {
	r := newRig(t, figure2)
	r.parts.Store = storetest.Open(t, store.Config{Dir: storetest.Dir(t)})
	stop := r.start()
	r.breakA()
	r.awaitPath(poisonOfA)
	start := r.awaitStep(poisoned, "").Until - r.cfg.MaxDuration.Microseconds()
	sink := r.parts.Store.Sink(t.Context(), "live", rows.Options{Updates: true})
	for i, path := range [][]uint32{{3, 2, 10, 1, 10}, {7, 10, 21, 10}, {4, 3, 2, 10, 1, 10}} {
		must(t, sink.Write(topics.Updates.Log, start+int64(i)*50_000, &schemas.Update{
			Session: &schemas.Session{Peer: fmt.Sprint("192.0.2.", i)}, Family: schemas.Family_FAMILY_IPV4,
			Announced: bgp.AppendPrefix(nil, r.prefix), Attributes: bgp.Route{Path: path, NextHop: r.Host(asB)}.Attrs(),
		}))
	}
	must(t, sink.Close(t.Context()))
	r.await("the outage to end", func() bool {
		return strings.Contains(r.out.String(), "ended after") && time.Now().UnixMicro() > start+100_000
	})
	stop()
	for query, want := range map[string]string{
		"SELECT action, feeds, round(convergence, 2) FROM repairs WHERE action != 'refused' ORDER BY time": "[[poisoned 0 0] [lifted 0 0] [confirmed 2 0.1]]",
		"SELECT extent, direction, blamed_as, open FROM outages":                                           "[[partial reverse 1 false]]",
	} {
		if got := fmt.Sprint(storetest.Rows(t, r.parts.Store, query)); got != want {
			t.Errorf("%s\ngot %s, want %s\n%s", query, got, want, r.out)
		}
	}
}
