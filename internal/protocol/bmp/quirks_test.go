package bmp_test

import (
	"bytes"
	"testing"

	"github.com/needle-bgp/needle/internal/protocol/bgp"
	"github.com/needle-bgp/needle/internal/protocol/bmp"
	"github.com/needle-bgp/needle/internal/protocol/bmp/bmptest"
)

func initiation(sysDescr string) []byte {
	return bmptest.Message(bmp.Initiation, []byte{0, 1, 0, byte(len(sysDescr))}, []byte(sysDescr))
}

func TestAnEmptyOpenLeavesTheLocalASKnown(t *testing.T) {
	internal := pre
	internal.Remote = bmptest.Speaker{Address: addr("192.0.2.3"), AS: pre.Local.AS, ID: addr("10.0.0.3")}
	marker := bytes.Repeat([]byte{0xff}, 16)
	empty := append(bytes.Clone(marker), 0, 19, 1)
	up := internal.Up()
	sent, received := bytes.Index(up, marker), bytes.LastIndex(up, marker)
	const commonHeader = 6

	for name, messages := range map[string][][]byte{
		"the peer's": {bmptest.Message(bmp.PeerUp, up[commonHeader:received], empty)},
		"both":       {bmptest.Message(bmp.PeerUp, up[commonHeader:sent], empty, empty), pre.Up()},
		"every": {
			initiation("FRRouting 8.4.4"), bmptest.Message(bmp.PeerUp, up[commonHeader:sent], empty, empty),
			bmptest.Message(bmp.PeerUp, pre.Up()[commonHeader:sent], empty, empty),
			pre.Announce(bgp.Route{Path: []uint32{pre.Local.AS, pre.Remote.AS}, NextHop: route.NextHop}, a),
		},
	} {
		records, notes, _ := translate(t, bmp.Options{}, append(messages, internal.Announce(route, a))...)
		if s := records[len(records)-1].Session; s.LocalAs != pre.Local.AS || s.PeerAs != s.LocalAs || len(notes) == 0 {
			t.Errorf("%s: got the session %v and the notes %q, want iBGP and a note", name, s, notes)
		}
	}
}

func TestFRRsOwnASIsTakenOffReceivedRoutes(t *testing.T) {
	for _, test := range []struct {
		router string
		peer   bmptest.Peer
		path   []uint32
		want   []uint32
	}{
		{"FRRouting 8.4.4", pre, []uint32{64500, 65551, 64500}, []uint32{65551, 64500}},
		{"FRRouting 8.4.4", post, []uint32{64500}, nil},
		{"FRRouting 8.4.4", pre, []uint32{65551}, []uint32{65551}},
		{"FRRouting 8.4.4", out, []uint32{64500, 65551}, []uint32{64500, 65551}},
		{"another make", pre, []uint32{64500, 65551}, []uint32{64500, 65551}},
	} {
		sent, want := route, route
		sent.Path, want.Path = test.path, test.want
		records, _, _ := translate(t, bmp.Options{}, initiation(test.router), test.peer.Up(), test.peer.Announce(sent, a))
		if got := bgp.Attrs(records[len(records)-1].Attributes); !bytes.Equal(got, want.Attrs()) {
			t.Errorf("%v from %s in %v: got the path %q, want %v", test.path, test.router, test.peer.View, got.Path(), test.want)
		}
	}
}
