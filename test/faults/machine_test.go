package faults

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/protocol/bgp"
	"github.com/needle-bgp/needle/internal/protocol/bmp/bmptest"
	"github.com/needle-bgp/needle/internal/testenv"
	"github.com/needle-bgp/needle/test/rig"
)

const (
	owner = 64500
	// Hijack i is by AS firstAttacker+i, so that no two share an alert.
	firstAttacker = 70000
)

// machineFault is something that happens to needle on one machine.
type machineFault struct {
	name   string
	inject func(*machine)
	// long is how often it happens in the long form. The short form has it once.
	long int
}

// A full disk, a hung store and a dead webhook last while the next faults strike. The
// short form has the faults in this order.
var machineFaults = []machineFault{
	{"a full disk", (*machine).fillDisk, 14},
	{"kill -9", (*machine).crash, 30},
	{"a hung store", (*machine).hangStore, 14},
	{"a cut checkpoint", (*machine).cutCheckpoint, 18},
	{"a dead webhook", (*machine).killWebhook, 14},
	{"a cut outbox", (*machine).cutOutbox, 10},
}

func TestEachHijackHasOneAlertThroughFaultsOnOneMachine(t *testing.T) {
	seed, random := seeded()
	planned := slices.Clone(machineFaults)
	if testenv.Long() {
		for _, f := range machineFaults {
			planned = append(planned, slices.Repeat([]machineFault{f}, f.long-1)...)
		}
		random.Shuffle(len(planned), func(i, j int) { planned[i], planned[j] = planned[j], planned[i] })
	}
	m, began := newMachine(t, random, 2*len(planned)), time.Now()
	m.start()
	m.needle.Ready()
	for i, f := range planned {
		m.step = i
		m.relent(func(l lastingFault) bool { return l.until <= i })
		m.endSomeHijacks()
		prefix := m.beginHijack()
		if !m.pager.dead.Load() && (!testenv.Long() || random.IntN(4) > 0) {
			m.await(func() error { return m.pager.announced(prefix) })
		}
		time.Sleep(time.Duration(random.Int64N(int64(1200 * time.Millisecond))))
		t.Logf("%3d: %s", i+1, f.name)
		f.inject(m)
	}
	m.relent(func(lastingFault) bool { return true })
	for _, h := range m.hijacks {
		m.await(func() error { return m.pager.announced(h.prefix) })
		m.endHijack(h)
	}
	m.await(m.allOver)
	m.needle.Stop()
	m.check()
	t.Logf("seed %s: %d faults, %d restarts and %d damaged files in %v; each of %d hijacks was announced under one id and resolved, and no row is open",
		seed, len(planned), m.restarts, m.damaged, time.Since(began).Round(time.Second), len(m.hijacks))
}

// machine is one needle process, with its disk, store, router and pager.
type machine struct {
	*rig.System
	t      *testing.T
	random *rand.Rand
	disk   *testenv.Disk
	store  *rig.Proxy
	pager  *pager
	config string
	peer   bmptest.Peer
	// watched has the prefixes, each of which is hijacked at most once.
	watched []netip.Prefix

	needle rig.Service
	// router is nil while needle is down.
	router  net.Conn
	hijacks []*hijack
	lasting map[string]lastingFault

	step, restarts, damaged int
}

type hijack struct {
	prefix netip.Prefix
	ended  time.Time
}

type lastingFault struct {
	part  string
	until int // a step
	end   func()
}

func newMachine(t *testing.T, random *rand.Rand, prefixes int) *machine {
	dir := t.TempDir()
	m := &machine{
		System: rig.New(t), t: t, random: random, disk: testenv.NewDisk(t, 16<<20), pager: newPager(t),
		config: filepath.Join(dir, "needle.yml"), lasting: map[string]lastingFault{},
		peer: bmptest.Peer{
			Local:  bmptest.Speaker{AS: 64496, Address: netip.MustParseAddr("192.0.2.1"), Families: bgp.Families(bgp.IPv4)},
			Remote: bmptest.Speaker{AS: 64501, Address: netip.MustParseAddr("192.0.2.2")},
		},
	}
	var dsn string
	m.store, dsn = rig.ProxyStore(t, m.DSN)
	m.store.Open()
	m.System = m.With(t, "NEEDLE_STORE_DSN="+dsn)

	var list []byte
	for i := range prefixes {
		m.watched = append(m.watched, netip.PrefixFrom(netip.AddrFrom4([4]byte{10, byte(i), 0, 0}), 16))
		list = fmt.Appendf(list, "%s:\n  asn: %d\n", m.watched[i], owner)
	}
	must(t, os.WriteFile(filepath.Join(dir, "prefixes.yml"), list, 0o600))
	must(t, os.WriteFile(m.config, fmt.Appendf(nil, `
checkpoint: 1s
watch: %s
alerts: {settle: 1s}
buddies: {window: 1s}
notify: {rate: 0, channels: [{name: pager, type: webhook, url: %q}]}
`, filepath.Join(dir, "prefixes.yml"), m.pager.url), 0o600))
	return m
}

// await is rig.Eventually for a needle that must keep running.
func (m *machine) await(check func() error) {
	m.t.Helper()
	rig.Eventually(m.t, func() error {
		if !m.needle.Running() {
			m.t.Fatal("needle has exited by itself")
		}
		return check()
	})
}

// start runs needle, and has the router send it the table as it now is.
func (m *machine) start() {
	addr := testenv.FreeAddr(m.t)
	m.needle = m.Run("--config", m.config, "--data-dir", m.disk.Dir, "--bmp", addr)
	m.await(func() (err error) {
		m.router, err = net.Dial("tcp", addr)
		return err
	})
	table := slices.Concat(bmptest.Initiation("edge"), m.peer.Up())
	for i, prefix := range m.watched {
		origin := uint32(owner)
		if i < len(m.hijacks) && m.hijacks[i].ended.IsZero() {
			origin = firstAttacker + uint32(i)
		}
		table = append(table, m.route(prefix, origin)...)
	}
	m.send(append(table, m.peer.EndOfRIB(bgp.IPv4)...))
}

func (m *machine) route(prefix netip.Prefix, origin uint32) []byte {
	return m.peer.Announce(bgp.Route{Path: []uint32{m.peer.Remote.AS, 64510, origin}, NextHop: m.peer.Remote.Address}, prefix)
}

func (m *machine) send(data []byte) {
	if m.router != nil {
		_, err := m.router.Write(data)
		must(m.t, err)
	}
}

func (m *machine) beginHijack() netip.Prefix {
	i := len(m.hijacks)
	m.hijacks = append(m.hijacks, &hijack{prefix: m.watched[i]})
	m.send(m.route(m.watched[i], firstAttacker+uint32(i)))
	return m.watched[i]
}

func (m *machine) endHijack(h *hijack) {
	if h.ended.IsZero() {
		h.ended = time.Now()
		m.send(m.route(h.prefix, owner))
	}
}

// endSomeHijacks spares those that have not been announced, because one that comes
// and goes while needle is down cannot be seen.
func (m *machine) endSomeHijacks() {
	for _, h := range m.hijacks {
		if m.random.IntN(4) == 0 && m.pager.announced(h.prefix) == nil {
			m.endHijack(h)
		}
	}
}

// restart kills needle, and lets hijacks end and begin while it is down.
func (m *machine) restart(meanwhile func()) {
	if !m.needle.Running() {
		m.t.Fatal("needle has exited by itself")
	}
	m.needle.Kill()
	must(m.t, m.router.Close())
	m.router = nil
	meanwhile()
	m.endSomeHijacks()
	if m.random.IntN(3) == 0 {
		m.beginHijack()
	}
	m.restarts++
	m.start()
}

func (m *machine) crash() { m.restart(func() {}) }

// cut restarts needle with a file cut to the length that keep returns.
func (m *machine) cut(name string, keep func(size int64) int64) {
	path := filepath.Join(m.disk.Dir, name)
	m.restart(func() {
		if info, err := os.Stat(path); err == nil && info.Size() > 0 {
			must(m.t, os.Truncate(path, keep(info.Size())))
		}
	})
	// A cut between two checkpoints leaves a whole file, and a full disk puts the
	// repair off.
	kept, err := filepath.Glob(path + ".damaged-*")
	must(m.t, err)
	for _, name := range kept {
		m.damaged++
		must(m.t, os.Remove(name))
	}
}

// cutCheckpoint takes off the last byte, any part, or everything.
func (m *machine) cutCheckpoint() {
	how, share := m.random.IntN(5), m.random.Float64()
	m.cut("checkpoints/live.state", func(size int64) int64 {
		some := int64(share * float64(size))
		return []int64{size - 1, size - 1, some, some, 0}[how]
	})
}

func (m *machine) cutOutbox() {
	m.cut("outbox/live.state", func(size int64) int64 { return size - 1 })
}

// during begins a fault, unless it is under way, and has it last through the next
// few.
func (m *machine) during(part string, begin, end func()) {
	if _, already := m.lasting[part]; !already {
		begin()
	}
	m.lasting[part] = lastingFault{part, m.step + 2 + m.random.IntN(2), end}
}

func (m *machine) relent(over func(lastingFault) bool) {
	for _, l := range m.lasting {
		if over(l) {
			l.end()
			delete(m.lasting, l.part)
		}
	}
}

func (m *machine) fillDisk() {
	m.during("disk", m.disk.Fill, m.disk.Free)
	// No checkpoint is tried while the store hangs.
	m.relent(func(l lastingFault) bool { return l.part == "store" })
	m.await(func() error {
		if m.disk.Fill(); !strings.Contains(m.needle.Output(), "cannot save its checkpoint") {
			return errors.New("needle has not said that the disk is full")
		}
		return nil
	})
}

func (m *machine) hangStore() { m.during("store", m.store.Hang, m.store.Resume) }

func (m *machine) killWebhook() {
	m.during("webhook", func() { m.pager.dead.Store(true) }, func() { m.pager.dead.Store(false) })
}

func (m *machine) allOver() error {
	for _, h := range m.hijacks {
		if heard := m.pager.heard(h.prefix.String()); heard[len(heard)-1].Event != "resolved" {
			return fmt.Errorf("the pager last heard %+v", heard[len(heard)-1])
		}
	}
	open := m.Rows(`SELECT id, summary FROM alerts WHERE state = 'open'
		UNION ALL SELECT id, concat('an anomaly of ', prefix) FROM anomalies WHERE open`)
	if len(open) > 0 {
		return fmt.Errorf("these rows are open: %q", open)
	}
	if n := m.Count("alerts", "kind = 'hijack'"); n < len(m.hijacks) {
		return fmt.Errorf("the store has %d of %d hijacks", n, len(m.hijacks))
	}
	return nil
}

func (m *machine) check() {
	must(m.t, m.allOver())
	stored := map[string][]string{}
	for _, row := range m.Rows("SELECT prefix, id FROM alerts WHERE severity = 'critical'") {
		stored[row[0]] = append(stored[row[0]], row[1])
	}
	for _, h := range m.hijacks {
		// A message that was in flight may be repeated, under its key.
		heard := slices.CompactFunc(m.pager.heard(h.prefix.String()), func(a, b notice) bool { return a.Key == b.Key })
		if len(heard) != 2 || heard[0].Event != "opened" || heard[0].ID != heard[1].ID || heard[1].at.Before(h.ended) {
			m.t.Errorf("of the hijack of %s, which ended at %v, the pager heard %+v", h.prefix, h.ended, heard)
		}
		if ids := stored[h.prefix.String()]; !slices.Equal(ids, []string{heard[0].ID}) {
			m.t.Errorf("the hijack of %s was announced as %s, and stored as %v", h.prefix, heard[0].ID, ids)
		}
	}
	// Nor may a restart repeat an alert about needle itself that is still open.
	open := map[string]string{}
	for _, n := range m.pager.heard("") {
		problem := n.Subject
		if strings.Contains(n.Summary, "is damaged") {
			problem = n.Summary // Each damaged file is a problem of its own.
		}
		if id := open[problem]; id != "" && id != n.ID {
			m.t.Errorf("%+v came while %s was open", n, id)
		}
		open[problem] = n.ID
		if n.Event != "opened" {
			delete(open, problem)
		}
	}
	for _, words := range []string{"cannot save its checkpoint", "is damaged"} {
		if !slices.ContainsFunc(m.pager.heard(""), func(n notice) bool { return strings.Contains(n.Summary, words) }) {
			m.t.Errorf("the pager heard no health alert with %q", words)
		}
	}
	if m.damaged == 0 {
		m.t.Error("no damaged file was kept")
	}
}
