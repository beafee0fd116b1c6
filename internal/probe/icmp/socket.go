package icmp

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"sync"
	"time"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// protocolRaw opens a socket that sends whole packets and receives none.
const protocolRaw = 255

// socket is the raw sockets of one family, or the reason why there are none.
type socket struct {
	family
	conn, whole *net.IPConn
	err         error
	// sending guards the TTL, which belongs to conn and not to a packet.
	sending sync.Mutex
}

func listen(f family) *socket {
	s := &socket{family: f}
	if s.conn, s.err = net.ListenIP(fmt.Sprint(f.network, ":", f.request.Protocol()), nil); s.err == nil {
		if s.whole, s.err = net.ListenIP(fmt.Sprint(f.network, ":", protocolRaw), nil); s.err != nil {
			_ = s.conn.Close()
		}
	}
	if errors.Is(s.err, os.ErrPermission) {
		s.err = fmt.Errorf("probing needs CAP_NET_RAW; run as root, or grant it with `setcap cap_net_raw+ep` on the needle binary: %w", s.err)
	}
	return s
}

func (s *socket) close() error {
	if s.err != nil {
		return nil
	}
	return errors.Join(s.conn.Close(), s.whole.Close())
}

func (s *socket) send(p Packet, request echo) (sent time.Time, err error) {
	if s.err != nil {
		return sent, s.err
	}
	s.sending.Lock()
	defer s.sending.Unlock()
	conn, data := s.conn, []byte(nil)
	if p.Source.IsValid() || p.RecordRoute {
		conn = s.whole
		data, err = s.marshalWhole(p, request)
	} else if err = s.setTTL(p); err == nil {
		data, err = s.marshal(request, nil)
	}
	if err != nil {
		return sent, err
	}
	sent = time.Now()
	_, err = conn.WriteToIP(data, &net.IPAddr{IP: p.To.AsSlice()})
	return sent, err
}

func (s *socket) setTTL(p Packet) error {
	if p.To.Is4() {
		return ipv4.NewPacketConn(s.conn).SetTTL(int(p.TTL))
	}
	return ipv6.NewPacketConn(s.conn).SetHopLimit(int(p.TTL))
}

// read passes answers on until the socket is closed.
func (s *socket) read(deliver func(echo, arrival)) {
	buffer := make([]byte, 1500)
	for {
		n, _, _, peer, err := s.conn.ReadMsgIP(buffer, nil) // Unlike ReadFrom, it keeps an IPv4 header.
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil || peer == nil {
			continue // That is about one packet, whose probe then counts as silent.
		}
		from, _ := netip.AddrFromSlice(peer.IP)
		message, recorded := buffer[:n], []netip.Addr(nil)
		if from = from.Unmap(); s.request == ipv4.ICMPTypeEcho {
			message, recorded = stripIPv4(message)
		}
		request, kind := s.parse(message, from)
		if kind != Echoed {
			recorded = nil
		}
		if kind != Silent {
			deliver(request, arrival{Answer{Kind: kind, Type: message[0], Code: message[1], From: from, Recorded: recorded}, time.Now()})
		}
	}
}
