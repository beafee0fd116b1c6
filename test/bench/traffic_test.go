package bench

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/protocol/bgp"
	"github.com/needle-bgp/needle/internal/protocol/bmp/bmptest"
	"github.com/needle-bgp/needle/test/rig"
)

// A full table has about this many prefixes for each set of attributes.
const prefixesPerUpdate = 5

// peerAt is a router's one session, with a peer in some AS.
func peerAt(router int, as uint32) bmptest.Peer {
	return bmptest.Peer{
		Local:  bmptest.Speaker{Address: netip.AddrFrom4([4]byte{10, 255, 0, byte(router + 1)}), AS: 64500, Families: bgp.AllFamilies},
		Remote: bmptest.Speaker{Address: netip.AddrFrom4([4]byte{192, 0, 2, byte(router + 1)}), AS: as},
	}
}

// nthGroup returns prefixes that share their attributes. Every sixth group is IPv6.
func nthGroup(group int) []netip.Prefix {
	prefixes := make([]netip.Prefix, prefixesPerUpdate)
	for j := range prefixes {
		i := group*prefixesPerUpdate + j
		prefixes[j] = netip.PrefixFrom(netip.AddrFrom4([4]byte{20 + byte(i>>16), byte(i >> 8), byte(i), 0}), 24)
		if group%6 == 5 {
			prefixes[j] = netip.PrefixFrom(netip.AddrFrom16([16]byte{0x2a, 0, byte(i >> 16), byte(i >> 8), 0, byte(i)}), 48)
		}
	}
	return prefixes
}

// announce sends a group on a path of 3 to 6 ASes, with 1 to 9 communities. No
// other group, peer or variant has the same attributes.
func announce(p bmptest.Peer, group, variant int) []byte {
	g, v, prefixes := uint32(group), uint32(variant), nthGroup(group)
	transit := []uint32{1000 + (g+v)%997, 2000 + g%499, 3000 + g%251, 4000 + g%127}
	route := bgp.Route{
		NextHop:     p.Remote.Address,
		Path:        slices.Concat([]uint32{p.Remote.AS}, transit[:1+g%4], []uint32{100_000 + g%75_000}),
		Communities: []uint32{g<<12 ^ v, 1, 2, 3, 4, 5, 6, 7, 8}[:1+g%9],
	}
	if prefixes[0].Addr().Is6() {
		route.NextHop = netip.AddrFrom16([16]byte{0x20, 0x01, 0x0d, 0xb8, 15: p.Remote.Address.As4()[3]})
	}
	return p.Announce(route, prefixes...)
}

// sendTable writes all that a router sends when it connects.
func sendTable(to io.Writer, p bmptest.Peer, routes int) error {
	w := bufio.NewWriterSize(to, 1<<16) // Flush repeats any error.
	_, _ = w.Write(slices.Concat(bmptest.Initiation(fmt.Sprint("r", p.Local.Address.As4()[3])), p.Up()))
	for group := range routes / prefixesPerUpdate {
		_, _ = w.Write(announce(p, group, 0))
	}
	_, _ = w.Write(slices.Concat(p.EndOfRIB(bgp.IPv4), p.EndOfRIB(bgp.IPv6)))
	return w.Flush()
}

func connect(b *testing.B, addr string) net.Conn {
	b.Helper()
	conn, err := net.Dial("tcp", addr)
	if err != nil {
		b.Fatal(err)
	}
	b.Cleanup(func() { conn.Close() })
	return conn
}

func awaitRows(b *testing.B, s *rig.System, table, where string, want int) {
	b.Helper()
	rig.Eventually(b, func() error {
		if n := s.Count(table, where); n < want {
			return fmt.Errorf("%d of %d rows of %s have %s", n, want, table, where)
		}
		return nil
	})
}

// writeChurn saves what a collector with 20 peers hears of 50,000 prefixes, at 50
// updates a second: a few peers at a time move a group to a path never seen
// before, or withdraw it.
func writeChurn(b *testing.B, name string, from time.Time, span time.Duration) {
	b.Helper()
	const peers, groups, witnesses, bmpHeaders = 20, 10_000, 10, 48
	file, err := os.Create(name)
	if err != nil {
		b.Fatal(err)
	}
	w, random := bufio.NewWriter(file), rand.New(rand.NewPCG(uint64(from.Unix()), 0))
	for at := from.Unix(); at < from.Add(span).Unix(); at++ {
		group, first := random.IntN(groups), random.IntN(peers)
		for i := range witnesses {
			n := (first + i) % peers
			p := peerAt(n, 64501+uint32(n))
			message := announce(p, group, int(at))
			if random.IntN(10) == 0 {
				message = p.Withdraw(nthGroup(group)...)
			}
			const bgp4mpAS4, ipv4 = 16<<16 | 4, 1
			var record []byte
			for _, field := range [...]uint32{uint32(at), bgp4mpAS4, uint32(20 + len(message) - bmpHeaders), p.Remote.AS, 64499, ipv4} {
				record = binary.BigEndian.AppendUint32(record, field)
			}
			_, _ = w.Write(slices.Concat(record, p.Remote.Address.AsSlice(), []byte{192, 0, 2, 254}, message[bmpHeaders:]))
		}
	}
	if err := errors.Join(w.Flush(), file.Sync(), file.Close()); err != nil {
		b.Fatal(err)
	}
}
