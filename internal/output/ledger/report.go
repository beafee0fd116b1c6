package ledger

import (
	"cmp"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
)

// report is a record whose row is replaced by later versions, and is open until the
// last of them: an alert, anomaly, incident, flap and so on.
type report interface {
	proto.Message
	GetId() string
	GetVersion() uint32
	GetOpen() bool
	GetStart() int64
	GetEnd() int64
}

func set(r report, field protoreflect.Name, value protoreflect.Value) {
	m := r.ProtoReflect()
	m.Set(m.Descriptor().Fields().ByName(field), value)
}

// following returns a copy of next that replaces the row of last.
func following(last, next report) report {
	r := proto.CloneOf(next)
	set(r, "id", protoreflect.ValueOfString(last.GetId()))
	set(r, "version", protoreflect.ValueOfUint32(max(next.GetVersion(), last.GetVersion()+1)))
	return r
}

// closed returns the last version of a report. One that has no end yet gets this one.
func closed(last report, end stream.Time) report {
	r := following(last, last)
	set(r, "open", protoreflect.ValueOfBool(false))
	set(r, "end", protoreflect.ValueOfInt64(max(cmp.Or(last.GetEnd(), int64(end)), last.GetStart())))
	return r
}

func reopened(last report) report {
	r := following(last, last)
	set(r, "open", protoreflect.ValueOfBool(true))
	switch r.(type) {
	case *schemas.Incident, *schemas.Flap: // Their end is their latest event.
	default:
		set(r, "end", protoreflect.ValueOfInt64(0))
	}
	return r
}

// continued returns next as a version of an alert that began earlier. The alert
// keeps its start, and tells the gravest story that it has had.
func continued(last, next *schemas.Alert) *schemas.Alert {
	a := proto.CloneOf(next)
	if next.Severity < last.Severity {
		a = proto.CloneOf(last)
		a.Version, a.Open, a.End = next.Version, next.Open, next.End
	}
	if a.Severity == last.Severity {
		a.Raised = last.Raised
	}
	a.Start = min(last.Start, next.Start)
	return a
}
