package bgp

import "iter"

// Faults is a set of things wrong with a message.
type Faults uint8

// The faults that a Decoder works around.
const (
	// FaultCut means that the message has fewer bytes than its header claims.
	FaultCut Faults = 1 << iota
	// FaultLength means that a length inside the message points past its end.
	FaultLength
	// FaultPrefix means that a list of prefixes is malformed.
	FaultPrefix
	// FaultAddPath means that prefixes made sense only with ADD-PATH the
	// opposite of what was declared.
	FaultAddPath
	// FaultASWidth means that AS numbers were not of the declared width.
	FaultASWidth
	// FaultAttrDiscarded is the "attribute discard" of RFC 7606.
	FaultAttrDiscarded
	// FaultAttrWithdrawn is the "treat-as-withdraw" of RFC 7606.
	FaultAttrWithdrawn
)

var faultReasons = [...]string{
	"BGP message cut short (whole prefixes kept)",
	"UPDATE with a length past its end (announcements skipped)",
	"malformed prefix (those before it kept)",
	"mislabelled ADD-PATH (read the other way)",
	"mislabelled AS width (read the other way)",
	"malformed or repeated attribute (discarded)",
	"malformed or missing attribute (routes treated as withdrawn)",
}

// Reasons yields a fixed phrase for each fault: what was wrong, and what was
// done about it.
func (f Faults) Reasons() iter.Seq[string] {
	return func(yield func(string) bool) {
		for bit, reason := range &faultReasons {
			if f&(1<<bit) != 0 && !yield(reason) {
				return
			}
		}
	}
}
