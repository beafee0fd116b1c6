package rislive

import (
	"encoding/json"
	"errors"
	"maps"
	"net/netip"
	"slices"
	"strconv"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/internal/protocol/bgp"
	"github.com/needle-bgp/needle/schemas"
)

const maxSessions = 5000

// The reasons for which something is skipped.
const (
	skipTooLong  = "line over 4 MiB"
	skipNotJSON  = "line that is not JSON"
	skipFields   = "message with a missing or malformed field"
	skipRaw      = "damaged raw message (its JSON fields were used)"
	skipType     = "message that is neither an UPDATE nor a peer's state"
	skipUnknown  = "message of an unknown type"
	skipFamily   = "family other than IPv4 or IPv6 unicast"
	skipNoRoutes = "UPDATE with no prefix that was asked for"
	skipSessions = "peer past the limit of 5000 sessions"
	skipError    = "error message from the server"
)

// translator turns the frames of one connection into records.
type translator struct {
	receiver string
	filter   prefixFilter
	// byPath says that the server filters by path. A returning peer's table then
	// lacks the routes that have moved to another path, which are not withdrawn.
	byPath bool
	skip   func(reason string)

	decoder  bgp.Decoder
	sources  map[string]bool
	sessions map[sessionKey]*session
	records  []proto.Message
}

type sessionKey struct {
	source string
	peer   netip.Addr
}

type session struct {
	info *schemas.Session
	// whole says that the session came up during this connection, so that an
	// End-of-RIB follows a table of which nothing was missed.
	down, whole bool
}

func newTranslator(cfg Config, receiver string, skip func(reason string)) *translator {
	return &translator{
		receiver: receiver, filter: cfg.prefixFilter(), byPath: cfg.Path != "", skip: skip,
		sources: map[string]bool{}, sessions: map[sessionKey]*session{},
	}
}

// translate returns a frame's records, in a slice that the next call reuses, or
// the text of the server's complaint.
func (t *translator) translate(line []byte) (records []proto.Message, complaint string) {
	t.records = t.records[:0]
	var f frame
	err := json.Unmarshal(line, &f)
	_, notJSON := errors.AsType[*json.SyntaxError](err)
	switch {
	case notJSON:
		t.skip(skipNotJSON)
	case err != nil:
		t.skip(skipFields)
	case f.Type == "pong":
	case f.Type == "ris_error":
		t.skip(skipError)
		return nil, f.Data.Message
	case f.Type == "ris_message" && f.Data.Type == typeUpdate:
		t.update(&f.Data, line)
	case f.Type == "ris_message" && (f.Data.Type == typeState || f.Data.Type == typePeerState):
		t.peerState(&f.Data)
	case f.Type == "ris_message" && slices.Contains(unusedTypes, f.Data.Type), f.Type == "ris_subscribe_ok", f.Type == "ris_rrc_list":
		t.skip(skipType)
	default:
		t.skip(skipUnknown)
	}
	return t.records, ""
}

func (t *translator) update(m *message, line []byte) {
	u := fromRaw(&t.decoder, m.Raw)
	if u == nil {
		var err error
		if u, err = fromFields(&t.decoder, line); err != nil {
			t.skip(skipFields)
			return
		}
		if m.Raw != "" {
			t.skip(skipRaw)
		}
	}
	s := t.session(m)
	if s == nil {
		return
	}
	for reason := range u.Faults.Reasons() {
		t.skip(reason)
	}
	if s.down {
		t.comeUp(s, m) // A collector does not always say so.
	}
	counted := false
	for _, g := range u.Groups {
		withdrawn, announced := t.filter.keep(g.Withdrawn), t.filter.keep(g.Announced)
		if len(withdrawn)+len(announced) == 0 {
			continue
		}
		r := t.add(s, m, schemas.UpdateKind_UPDATE_KIND_ROUTES)
		r.Family, r.Withdrawn, r.Announced = schemas.Family(g.Family), withdrawn, announced
		if len(announced) > 0 {
			r.Attributes = slices.Clone(g.Attrs)
		}
		r.Counted, counted = !counted, true
	}
	switch {
	case u.EndOfRIB != 0 && s.whole:
		t.add(s, m, schemas.UpdateKind_UPDATE_KIND_END_OF_RIB).Family = schemas.Family(u.EndOfRIB)
	case u.OtherFamily:
		t.skip(skipFamily)
	case !counted:
		t.skip(skipNoRoutes)
	}
}

func (t *translator) peerState(m *message) {
	if m.State != "connected" && m.State != "down" {
		t.skip(skipFields)
		return
	}
	switch s := t.session(m); {
	case s == nil:
	case m.State == "connected":
		t.comeUp(s, m)
	case !s.down:
		s.down, s.whole = true, false
		t.add(s, m, schemas.UpdateKind_UPDATE_KIND_FEED_DOWN).Detail = &schemas.Detail{Reason: "the collector lost its session with the peer"}
	}
}

func (t *translator) comeUp(s *session, m *message) {
	if s.down, s.whole = false, !t.byPath; s.whole {
		t.add(s, m, schemas.UpdateKind_UPDATE_KIND_FEED_UP)
	}
}

// session finds a message's session, and introduces it and its source if they
// are new. It returns nil for a message that it has counted as skipped.
func (t *translator) session(m *message) *session {
	key := sessionKey{shortName(m.Host), m.Peer.Unmap().WithZone("")}
	as, err := strconv.ParseUint(m.PeerAS.String(), 10, 32)
	if err != nil || key.source == "" || !key.peer.IsValid() {
		t.skip(skipFields)
		return nil
	}
	s := t.sessions[key]
	if s == nil {
		if len(t.sessions) == maxSessions {
			t.skip(skipSessions)
			return nil
		}
		s = &session{}
		t.sessions[key] = s
	}
	if !t.sources[key.source] {
		t.sources[key.source] = true
		t.records = append(t.records, t.sourceChange(key.source, schemas.UpdateKind_UPDATE_KIND_SOURCE_RESUMED, ""))
	}
	if s.info == nil || s.info.PeerAs != uint32(as) {
		s.info = &schemas.Session{Source: key.source, Peer: key.peer.String(), PeerAs: uint32(as)}
		t.add(s, m, schemas.UpdateKind_UPDATE_KIND_SESSION)
	}
	return s
}

func (t *translator) add(s *session, m *message, kind schemas.UpdateKind) *schemas.Update {
	u := &schemas.Update{Session: s.info, Kind: kind, Reported: m.reported()}
	t.records = append(t.records, u)
	return u
}

// lose returns the records that end the connection's sources.
func (t *translator) lose(reason string) (records []proto.Message) {
	for _, source := range slices.Sorted(maps.Keys(t.sources)) {
		records = append(records, t.sourceChange(source, schemas.UpdateKind_UPDATE_KIND_SOURCE_DOWN, reason))
	}
	return records
}

func (t *translator) sourceChange(source string, kind schemas.UpdateKind, reason string) *schemas.Update {
	return &schemas.Update{Session: &schemas.Session{Source: source}, Kind: kind, Detail: &schemas.Detail{Reason: reason, Receiver: t.receiver}}
}
