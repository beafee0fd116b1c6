package prober

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"sync"
	"time"

	"golang.org/x/net/icmp"
)

// socket is the raw socket of one family, or the reason why there is none.
type socket struct {
	family
	conn *icmp.PacketConn
	err  error
	// sending guards the TTL, which belongs to the socket and not to a packet.
	sending sync.Mutex
}

func listen(f family) *socket {
	conn, err := icmp.ListenPacket(f.network, f.everywhere)
	if errors.Is(err, os.ErrPermission) {
		err = fmt.Errorf("probing needs CAP_NET_RAW; run as root, or grant it with `setcap cap_net_raw+ep` on the needle binary: %w", err)
	}
	return &socket{family: f, conn: conn, err: err}
}

func (s *socket) close() error {
	if s.err != nil {
		return nil
	}
	return s.conn.Close()
}

func (s *socket) send(request echo, ttl int) (sent time.Time, err error) {
	if s.err != nil {
		return sent, s.err
	}
	message, err := s.marshal(request)
	if err != nil {
		return sent, err
	}
	s.sending.Lock()
	defer s.sending.Unlock()
	if request.target.Is4() {
		err = s.conn.IPv4PacketConn().SetTTL(ttl)
	} else {
		err = s.conn.IPv6PacketConn().SetHopLimit(ttl)
	}
	if err != nil {
		return sent, err
	}
	sent = time.Now()
	_, err = s.conn.WriteTo(message, &net.IPAddr{IP: request.target.AsSlice()})
	return sent, err
}

// read passes answers on until the socket is closed.
func (s *socket) read(deliver func(echo, arrival)) {
	buffer := make([]byte, 1500)
	for {
		n, peer, err := s.conn.ReadFrom(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		// Any other error is about one packet, whose probe then counts as silent.
		if ip, ok := peer.(*net.IPAddr); ok && err == nil {
			from, _ := netip.AddrFromSlice(ip.IP)
			if request, kind := s.parse(buffer[:n], from.Unmap()); kind != Silent {
				deliver(request, arrival{Answer{Kind: kind, Type: buffer[0], Code: buffer[1], From: from.Unmap()}, time.Now()})
			}
		}
	}
}
