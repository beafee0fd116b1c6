// Package bgpsession runs one BGP session (RFC 4271) on a connection that its
// caller accepted or dialled. It holds no routes and reads no UPDATE: those
// pass through as bytes.
package bgpsession

import (
	"bufio"
	"context"
	"encoding/binary"
	"math"
	"net"
	"sync"
	"time"

	wire "github.com/osrg/gobgp/v3/pkg/packet/bgp"

	"github.com/needle-bgp/needle/internal/protocol/bgp"
)

const (
	// patience bounds a write, and the wait for an OPEN.
	patience = 30 * time.Second
	// farewell bounds the wait to send a NOTIFICATION.
	farewell = time.Second
)

// minBody has the types of message, and the least that each holds.
var minBody = map[uint8]int{
	bgp.MsgOpen: 10, bgp.MsgUpdate: 4, bgp.MsgNotification: 2, bgp.MsgKeepalive: 0, wire.BGP_MSG_ROUTE_REFRESH: 4,
}

// Session is an established session. It sends keepalives until it ends, whether
// or not anyone reads. Receive and Buffered are for one goroutine; the other
// methods are safe for concurrent use.
type Session struct {
	Terms

	conn    net.Conn
	in      *bufio.Reader
	writing sync.Mutex
	ending  sync.Once
	ended   chan struct{}
	cause   *Error
}

// Establish exchanges OPEN messages. It takes over conn, and closes it on
// failure or when ctx ends. The error is an [*Error].
func Establish(ctx context.Context, conn net.Conn, c Config) (*Session, error) {
	s := &Session{conn: conn, in: bufio.NewReaderSize(conn, math.MaxUint16), ended: make(chan struct{})}
	go func() {
		select {
		case <-ctx.Done():
			s.Close(ErrShutdown)
		case <-s.ended:
		}
	}()
	if err := s.handshake(c); err != nil {
		return nil, s.fail(err)
	}
	if s.Hold > 0 {
		go s.keepAlive()
	}
	return s, nil
}

func (s *Session) handshake(c Config) *Error {
	wait := min(c.Hold, patience)
	if err := s.write(c.open(), patience); err != nil {
		return err
	}
	m, err := s.read(wait)
	if err != nil {
		return err
	}
	if m.Type != bgp.MsgOpen {
		return unexpected(wire.BGP_ERROR_SUB_RECEIVE_UNEXPECTED_MESSAGE_IN_OPENSENT_STATE, m.Type)
	}
	if s.Terms, err = c.agree(m.Body); err != nil {
		return err
	}
	if err = s.write(wire.NewBGPKeepAliveMessage(), patience); err != nil {
		return err
	}
	if m, err = s.read(wait); err == nil && m.Type != bgp.MsgKeepalive {
		return unexpected(wire.BGP_ERROR_SUB_RECEIVE_UNEXPECTED_MESSAGE_IN_OPENCONFIRM_STATE, m.Type)
	}
	return err
}

// Receive returns the next UPDATE, KEEPALIVE or ROUTE-REFRESH, which is valid
// until the next call. The hold timer runs only inside it, so a slow caller does
// not count against the peer. An error is the [*Error] that ended the session.
func (s *Session) Receive() (bgp.Message, error) {
	m, err := s.read(s.Hold)
	if err == nil && m.Type == bgp.MsgOpen {
		err = unexpected(wire.BGP_ERROR_SUB_RECEIVE_UNEXPECTED_MESSAGE_IN_ESTABLISHED_STATE, m.Type)
	}
	if err != nil {
		return bgp.Message{}, s.fail(err)
	}
	return m, nil
}

// Buffered reports whether Receive would return without waiting for the peer.
func (s *Session) Buffered() bool {
	held, _ := s.in.Peek(s.in.Buffered())
	m, _, err := bgp.SplitMessage(held)
	return err == nil && m.Missing == 0
}

// Send writes a message of up to 4,096 bytes. An error is the [*Error] that
// ended the session.
func (s *Session) Send(m *wire.BGPMessage) error {
	if err := s.write(m, patience); err != nil {
		return s.fail(err)
	}
	return nil
}

// Close tells the peer why the session ends, unless it has ended already.
func (s *Session) Close(cause *Error) {
	s.ending.Do(func() {
		s.cause = cause
		if cause.code != 0 {
			_ = s.conn.SetWriteDeadline(time.Now().Add(farewell)) // Frees a write that is stuck.
			_ = s.write(wire.NewBGPNotificationMessage(cause.code, cause.subcode, cause.data), farewell)
		}
		_ = s.conn.Close()
		close(s.ended)
	})
}

// fail returns the first cause, since later ones only follow from it.
func (s *Session) fail(cause *Error) error {
	s.Close(cause)
	return s.cause
}

// keepAlive leaves a failed write for the reader to find, which may have a
// NOTIFICATION yet to read that explains it.
func (s *Session) keepAlive() {
	for tick := time.Tick(s.Hold / 3); ; {
		select {
		case <-s.ended:
			return
		case <-tick:
			if s.write(wire.NewBGPKeepAliveMessage(), patience) != nil {
				return
			}
		}
	}
}

// read waits for ever if wait is 0.
func (s *Session) read(wait time.Duration) (bgp.Message, *Error) {
	if !s.Buffered() {
		var deadline time.Time
		if wait > 0 {
			deadline = time.Now().Add(wait)
		}
		_ = s.conn.SetReadDeadline(deadline) // If this fails, so does the read.
	}
	header, err := s.in.Peek(bgp.HeaderSize)
	if err != nil {
		return bgp.Message{}, lost(err)
	}
	m, _, err := bgp.SplitMessage(header)
	least, known := minBody[m.Type]
	switch {
	case err != nil:
		return m, malformed(wire.BGP_ERROR_SUB_CONNECTION_NOT_SYNCHRONIZED, nil, "%q is not a BGP header", header)
	case !known:
		return m, malformed(wire.BGP_ERROR_SUB_BAD_MESSAGE_TYPE, []byte{m.Type}, "unknown type %d", m.Type)
	case m.Missing < least, m.Type == bgp.MsgKeepalive && m.Missing > 0:
		length := binary.BigEndian.AppendUint16(nil, uint16(bgp.HeaderSize+m.Missing))
		return m, malformed(wire.BGP_ERROR_SUB_BAD_MESSAGE_LENGTH, length, "type %d with a body of %d bytes", m.Type, m.Missing)
	}
	whole, err := s.in.Peek(bgp.HeaderSize + m.Missing)
	if err != nil {
		return m, lost(err)
	}
	_, _ = s.in.Discard(len(whole))
	m = bgp.Message{Type: m.Type, Body: whole[bgp.HeaderSize:]}
	if m.Type == bgp.MsgNotification {
		return m, notified(m.Body)
	}
	return m, nil
}

func (s *Session) write(m *wire.BGPMessage, wait time.Duration) *Error {
	b, err := m.Serialize()
	if err != nil {
		return &Error{Reason: "cannot encode a message", detail: err.Error(), code: wire.BGP_ERROR_CEASE}
	}
	s.writing.Lock()
	defer s.writing.Unlock()
	_ = s.conn.SetWriteDeadline(time.Now().Add(wait))
	if _, err := s.conn.Write(b); err != nil {
		return &Error{Reason: "connection lost", detail: err.Error()}
	}
	return nil
}
