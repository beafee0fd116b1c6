package bench

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/protocol/bgp"
	"github.com/needle-bgp/needle/internal/protocol/bmp/bmptest"
	"github.com/needle-bgp/needle/internal/testenv"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/test/rig"
)

const manyPeers = 5000

// BenchmarkManyPeers has a router with 5,000 peers connect and then reconnect, while
// another router passes on one hijack after another. The first router's tables end
// with a hijack too, whose alert shows that they have been loaded.
func BenchmarkManyPeers(b *testing.B) {
	b.Run("route server", func(b *testing.B) {
		// Each AS has two peers, so that BorderGuard has them to compare.
		loadManyPeers(b, func(i int) uint32 { return 200_000 + uint32(i/2) })
	})
	b.Run("route reflector", func(b *testing.B) { loadManyPeers(b, func(int) uint32 { return 64500 }) })
}

func loadManyPeers(b *testing.B, asOf func(peer int) uint32) {
	// The checkpoint and the comparison of the whole table that follow a load are
	// over by then.
	const aftermath = 22 * time.Second
	addr, alerts := testenv.FreeAddr(b), newAlertLog(b)
	service := rig.New(b).Run("--config", alerts.config, "--data-dir", b.TempDir(), "--bmp", addr).Ready()
	defer service.Stop()
	other, hijacks := rig.DialBMP(b, addr), 0
	hijack := func() (prefix string, origin uint32) {
		hijacks++
		return watchedPrefix(hijacks), 300_000 + uint32(hijacks)
	}
	delayOfOther := func() time.Duration {
		prefix, origin := hijack()
		sent := time.Now()
		other.Announce(prefix, origin)
		rig.Eventually(b, func() error { return alerts.await(prefix) })
		return alerts.arrival(prefix).Sub(sent)
	}
	delayOfOther() // the first alert waits for the service to warm up

	for _, phase := range []string{"load", "reconnect"} {
		last, origin := hijack()
		tables := tablesOfManyPeers(asOf, netip.MustParsePrefix(last), origin)
		began, conn, written := time.Now(), connect(b, addr), make(chan error, 1)
		go func() {
			_, err := conn.Write(tables)
			written <- err
		}()
		var worst time.Duration
		for time.Since(began) < aftermath {
			worst = max(worst, delayOfOther())
		}
		rig.Eventually(b, func() error { return alerts.await(last) })
		if err := <-written; err != nil {
			b.Fatal(err)
		}
		atMost(b, fmt.Sprintf("seconds to %s %d peers", phase, manyPeers), alerts.arrival(last).Sub(began).Seconds(), 2)
		atMost(b, "worst delay of another router's alert meanwhile, s", worst.Seconds(), 1)
		conn.Close()
	}
}

// tablesOfManyPeers returns all that the router sends when it connects. Each peer has
// ten prefixes, which it shares with one other peer, and one that all of them offer.
// They are sent both before and after import policy.
func tablesOfManyPeers(asOf func(peer int) uint32, hijacked netip.Prefix, origin uint32) []byte {
	data, p := bmptest.Initiation("server"), peerAt(0, 0)
	for i := range manyPeers {
		p.Remote = bmptest.Speaker{Address: netip.AddrFrom4([4]byte{100, 64, byte(i >> 8), byte(i)}), AS: asOf(i)}
		route := bgp.Route{Path: []uint32{200_000 + uint32(i/2), 64511}, NextHop: p.Remote.Address}
		own := slices.Concat(nthGroup(i/2*6), nthGroup(i/2*6+1), []netip.Prefix{netip.MustParsePrefix("198.51.100.0/24")})
		for _, view := range []schemas.View{schemas.View_VIEW_IN_PRE, schemas.View_VIEW_IN_POST} {
			p.View = view
			data = append(data, slices.Concat(p.Up(), p.Announce(route, own...), p.EndOfRIB(bgp.IPv4), p.EndOfRIB(bgp.IPv6))...)
		}
	}
	return append(data, p.Announce(bgp.Route{Path: []uint32{64510, origin}, NextHop: p.Remote.Address}, hijacked)...)
}

const watchedPrefixes = 1000

func watchedPrefix(i int) string { return fmt.Sprintf("10.%d.%d.0/24", i/250, i%250) }

// alertLog is a webhook that notes when it first hears of each watched prefix.
type alertLog struct {
	// config is a file of settings that watch the prefixes and name the webhook.
	config   string
	arrivals sync.Map
}

func newAlertLog(b *testing.B) *alertLog {
	b.Helper()
	dir := b.TempDir()
	l, watched := &alertLog{config: filepath.Join(dir, "needle.yml")}, regexp.MustCompile(`10\.\d+\.\d+\.0/24`)
	hook := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body) // a short one matches no prefix
		for _, prefix := range watched.FindAllString(string(body), -1) {
			l.arrivals.LoadOrStore(prefix, time.Now())
		}
	}))
	b.Cleanup(hook.Close)
	var list strings.Builder
	for i := range watchedPrefixes {
		fmt.Fprintf(&list, "%s:\n  asn: 64500\n", watchedPrefix(i))
	}
	for name, text := range map[string]string{
		"prefixes.yml": list.String(),
		"needle.yml":   "watch: prefixes.yml\nnotify:\n  rate: 0\n  channels:\n    - {name: hook, type: webhook, url: '" + hook.URL + "'}\n",
	} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			b.Fatal(err)
		}
	}
	return l
}

// arrival is zero if no alert has named the prefix.
func (l *alertLog) arrival(prefix string) time.Time {
	value, _ := l.arrivals.Load(prefix)
	at, _ := value.(time.Time)
	return at
}

func (l *alertLog) await(prefix string) error {
	if l.arrival(prefix).IsZero() {
		return fmt.Errorf("no alert has come for %s", prefix)
	}
	return nil
}
