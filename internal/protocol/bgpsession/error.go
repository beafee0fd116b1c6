package bgpsession

import (
	"errors"
	"fmt"
	"io"
	"os"

	wire "github.com/osrg/gobgp/v3/pkg/packet/bgp"
)

// Error says why a session ended or never began.
type Error struct {
	// Reason is one of a few fixed phrases, fit for a metric's label.
	Reason string
	detail string
	// The NOTIFICATION that tells the peer. With code 0 there is none.
	code, subcode uint8
	data          []byte
}

// Reasons to give to [Session.Close].
var (
	ErrShutdown = &Error{Reason: "shutting down", code: wire.BGP_ERROR_CEASE, subcode: wire.BGP_ERROR_SUB_ADMINISTRATIVE_SHUTDOWN}
	ErrReplaced = &Error{
		Reason: "replaced by a new connection",
		code:   wire.BGP_ERROR_CEASE, subcode: wire.BGP_ERROR_SUB_CONNECTION_COLLISION_RESOLUTION,
	}
)

func (e *Error) Error() string {
	if e.detail == "" {
		return e.Reason
	}
	return e.Reason + ": " + e.detail
}

func malformed(subcode uint8, data []byte, format string, args ...any) *Error {
	return &Error{"malformed message", fmt.Sprintf(format, args...), wire.BGP_ERROR_MESSAGE_HEADER_ERROR, subcode, data}
}

func badOpen(reason string, subcode uint8, format string, args ...any) *Error {
	return &Error{Reason: reason, detail: fmt.Sprintf(format, args...), code: wire.BGP_ERROR_OPEN_MESSAGE_ERROR, subcode: subcode}
}

// unexpected takes the session's state as a subcode of RFC 6608.
func unexpected(state, messageType uint8) *Error {
	return &Error{Reason: "unexpected message", detail: fmt.Sprint("type ", messageType), code: wire.BGP_ERROR_FSM_ERROR, subcode: state}
}

func lost(err error) *Error {
	switch {
	case errors.Is(err, os.ErrDeadlineExceeded):
		return &Error{Reason: "hold timer expired", code: wire.BGP_ERROR_HOLD_TIMER_EXPIRED}
	case errors.Is(err, io.EOF):
		return &Error{Reason: "closed by the peer"}
	}
	return &Error{Reason: "connection lost", detail: err.Error()}
}

// notified describes the body of a NOTIFICATION, which has at least two bytes.
func notified(body []byte) *Error {
	code, subcode, data := body[0], body[1], body[2:]
	detail := wire.NewNotificationErrorCode(code, subcode).String()
	// An operator may say why (RFC 9003).
	byOperator := subcode == wire.BGP_ERROR_SUB_ADMINISTRATIVE_SHUTDOWN || subcode == wire.BGP_ERROR_SUB_ADMINISTRATIVE_RESET
	if code == wire.BGP_ERROR_CEASE && byOperator && len(data) > 1 && int(data[0]) < len(data) {
		detail += fmt.Sprintf(" %q", data[1:1+int(data[0])])
	}
	return &Error{Reason: "notification from the peer", detail: detail}
}
