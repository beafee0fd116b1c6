package rig

import (
	"net"
	"net/netip"
	"slices"
	"testing"

	"github.com/needle-bgp/needle/internal/protocol/bgp"
	"github.com/needle-bgp/needle/internal/protocol/bmp/bmptest"
	"github.com/needle-bgp/needle/schemas"
)

// Router is a simulated BMP sender with one peer, whose table starts empty.
type Router struct {
	tb   testing.TB
	conn net.Conn
	peer bmptest.Peer
}

// DialBMP connects a router to a listener on loopback.
func DialBMP(tb testing.TB, addr string) *Router {
	tb.Helper()
	conn, err := net.Dial("tcp", addr)
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() { conn.Close() })
	r := &Router{tb, conn, bmptest.Peer{
		View:   schemas.View_VIEW_IN_PRE,
		Remote: bmptest.Speaker{AS: 64501, Address: netip.MustParseAddr("192.0.2.2")},
		Local:  bmptest.Speaker{AS: 64496, Address: netip.MustParseAddr("192.0.2.1")},
	}}
	r.write(slices.Concat(bmptest.Initiation("edge"), r.peer.Up(), r.peer.EndOfRIB(bgp.IPv4)))
	return r
}

// Announce has the peer pass on a route from an origin.
func (r *Router) Announce(prefix string, origin uint32) {
	r.tb.Helper()
	r.write(r.peer.Announce(bgp.Route{Path: []uint32{r.peer.Remote.AS, origin}, NextHop: r.peer.Remote.Address}, netip.MustParsePrefix(prefix)))
}

func (r *Router) write(data []byte) {
	r.tb.Helper()
	if _, err := r.conn.Write(data); err != nil {
		r.tb.Fatal(err)
	}
}
