package dump

import (
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/protocol/bgp"
	"github.com/needle-bgp/needle/internal/protocol/bmp/bmptest"
	"github.com/needle-bgp/needle/schemas"
)

func TestBMP(t *testing.T) {
	hop := netip.MustParseAddr("192.0.2.2")
	p := bmptest.Peer{Remote: bmptest.Speaker{Address: hop, AS: 64501}, View: schemas.View_VIEW_IN_POST, Time: time.UnixMicro(1_700_000_000_000_005)}
	whole := append(p.Announce(bgp.Route{Path: []uint32{64501}, NextHop: hop}, netip.MustParsePrefix("203.0.113.0/24")), p.Shutdown("bye")...)
	path := filepath.Join(t.TempDir(), "router")
	if err := os.WriteFile(path, append(whole, 3, 0), 0o600); err != nil {
		t.Fatal(err)
	}
	got, summary := run(t, "text", path)
	if !slices.Equal(got, []string{
		"BMP_IN_POST|1700000000.000005|STATE|192.0.2.2|64501|1|6\n",
		"BMP_IN_POST|1700000000.000005|A|192.0.2.2|64501|203.0.113.0/24|64501|IGP|192.0.2.2|0|0||NAG||\n",
		"BMP_IN_POST|1700000000.000005|STATE|192.0.2.2|64501|6|1\n",
	}) || summary.ExitCode(false) != 3 || int(summary.Problems[0].Offset) != len(whole) {
		t.Errorf("got %q and %v", got, summary.Problems)
	}
	const want = `{"type":"state","time":"2023-11-14T22:13:20.000005Z","view":"in_post","peer":"192.0.2.2","peer_as":64501,` +
		`"old_state":6,"new_state":1,"reason":"the peer closed the session: cease, administrative shutdown: \"bye\""}` + "\n"
	if got, _ := run(t, "json", path); got[2] != want {
		t.Errorf("got %s", got[2])
	}
}
