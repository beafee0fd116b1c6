package browse

import "time"

// The types in this file are rows of the result tables. A tag names both the
// column and the field in the API, so renaming one breaks the API's users.

// Alert is a row of alerts.
type Alert struct {
	ID             string     `json:"id"`
	Kind           string     `json:"kind"`
	Prefix         string     `json:"prefix"`
	State          string     `json:"state"`
	Severity       string     `json:"severity"`
	Start          time.Time  `json:"start"`
	Raised         time.Time  `json:"raised"`
	End            *time.Time `json:"end"`
	Suspects       []uint32   `json:"suspects"`
	Summary        string     `json:"summary"`
	Evidence       []string   `json:"evidence"`
	Monitors       uint32     `json:"monitors"`
	AllMonitors    uint32     `json:"all_monitors"`
	Prefixes       uint32     `json:"prefixes"`
	SamplePaths    []string   `json:"sample_paths"`
	SamplePrefixes []string   `json:"sample_prefixes"`
	Watched        bool       `json:"watched"`
	Group          string     `json:"group"`
	Description    string     `json:"description"`
	Subject        string     `json:"subject"`
	// Confidence is 0 in rows that were stored before there was a score.
	Confidence uint32 `json:"confidence"`
}

// Anomaly is a row of anomalies.
type Anomaly struct {
	ID           string     `json:"id"`
	Prefix       string     `json:"prefix"`
	Signs        []string   `json:"signs"`
	Suspects     []uint32   `json:"suspects"`
	Start        time.Time  `json:"start"`
	End          *time.Time `json:"end"`
	Monitors     uint32     `json:"monitors"`
	SamplePaths  []string   `json:"sample_paths"`
	UsualOrigins []uint32   `json:"usual_origins"`
	Excuse       string     `json:"excuse"`
}

// Move is a router's change of egress. A neighbour is empty for no route.
type Move struct {
	Source        string `json:"source"`
	Router        string `json:"router"`
	RouterAS      uint32 `json:"router_as"`
	RouterName    string `json:"router_name"`
	FromNeighbour string `json:"from_neighbour"`
	FromAS        uint32 `json:"from_as"`
	ToNeighbour   string `json:"to_neighbour"`
	ToAS          uint32 `json:"to_as"`
}

// Cause is a move, with the share of an incident's events that made it.
type Cause struct {
	Move
	Share float64 `json:"share"`
}

// Incident is a row of incidents.
type Incident struct {
	ID             string     `json:"id"`
	Start          time.Time  `json:"start"`
	End            time.Time  `json:"end"`
	Category       string     `json:"category"`
	Kind           string     `json:"kind"`
	Prefixes       uint32     `json:"prefixes"`
	Updates        uint64     `json:"updates"`
	Weight         float64    `json:"weight"`
	Basis          string     `json:"basis"`
	Significant    bool       `json:"significant"`
	Partial        bool       `json:"partial"`
	Open           bool       `json:"open"`
	Recovered      *time.Time `json:"recovered"`
	Repeats        uint32     `json:"repeats"`
	Router         string     `json:"router"`
	RouterAS       uint32     `json:"router_as"`
	RouterName     string     `json:"router_name"`
	NeighbourAS    uint32     `json:"neighbour_as"`
	LinkNear       uint32     `json:"link_near"`
	LinkFar        uint32     `json:"link_far"`
	OriginAS       uint32     `json:"origin_as"`
	Causes         []Cause    `json:"causes"`
	SamplePrefixes []string   `json:"sample_prefixes"`
	Summary        string     `json:"summary"`
}

// Cluster is a row of clusters.
type Cluster struct {
	ID       string    `json:"id"`
	Start    time.Time `json:"start"`
	Kind     string    `json:"kind"`
	Prefixes uint32    `json:"prefixes"`
	Weight   float64   `json:"weight"`
	Summary  string    `json:"summary"`
}

// Event is a row of events.
type Event struct {
	Prefix      string    `json:"prefix"`
	Start       time.Time `json:"start"`
	End         time.Time `json:"end"`
	Category    string    `json:"category"`
	Updates     uint32    `json:"updates"`
	Routers     uint32    `json:"routers"`
	OriginAS    uint32    `json:"origin_as"`
	Moves       uint32    `json:"moves"`
	PathChanges uint32    `json:"path_changes"`
}

// Flap is a row of flaps.
type Flap struct {
	Prefix  string    `json:"prefix"`
	Start   time.Time `json:"start"`
	End     time.Time `json:"end"`
	Cause   string    `json:"cause"`
	Updates uint64    `json:"updates"`
	Summary string    `json:"summary"`
}

// Route is a row of updates.
type Route struct {
	Time   time.Time `json:"time"`
	Source string    `json:"source"`
	Peer   string    `json:"peer"`
	View   string    `json:"view"`
	PeerAS uint32    `json:"peer_as"`
	Prefix string    `json:"prefix"`
	Action string    `json:"action"`
	PathID uint32    `json:"path_id"`
	Path   []uint32  `json:"path_ases"`
}

// Quake is a row of quakes.
type Quake struct {
	ID          string         `json:"id"`
	Start       time.Time      `json:"start"`
	End         time.Time      `json:"end"`
	Open        bool           `json:"open"`
	Magnitude   float64        `json:"magnitude"`
	PeakLevel   float64        `json:"peak_level"`
	Nature      string         `json:"nature"`
	Local       bool           `json:"local"`
	Provisional bool           `json:"provisional"`
	Counters    []QuakeCounter `json:"counters"`
	ASes        []QuakeAS      `json:"ases"`
	Prefixes    []QuakePrefix  `json:"prefixes"`
	Sessions    []QuakeSession `json:"sessions"`
	Incidents   []string       `json:"incidents"`
	Summary     string         `json:"summary"`
}

// QuakeCounter is a counter that rose.
type QuakeCounter struct {
	Counter string  `json:"counter"`
	Count   uint64  `json:"count"`
	Normal  float64 `json:"normal"`
}

// QuakeAS is an AS with its share of the route changes.
type QuakeAS struct {
	ASN    uint32  `json:"asn"`
	Share  float64 `json:"share"`
	Normal float64 `json:"normal"`
}

// QuakePrefix is a prefix that was unusually busy.
type QuakePrefix struct {
	Prefix      string  `json:"prefix"`
	Updates     uint64  `json:"updates"`
	NormalLimit float64 `json:"normal_limit"`
}

// QuakeSession is a session with its share of the excess.
type QuakeSession struct {
	Source string  `json:"source"`
	Peer   string  `json:"peer"`
	PeerAS uint32  `json:"peer_as"`
	Share  float64 `json:"share"`
}

// Session is a row of sessions.
type Session struct {
	Source     string     `json:"source"`
	Peer       string     `json:"peer"`
	View       string     `json:"view"`
	PeerAS     uint32     `json:"peer_as"`
	State      string     `json:"state"`
	Since      time.Time  `json:"since"`
	Reason     string     `json:"reason"`
	Baseline   bool       `json:"baseline"`
	Prefixes   uint64     `json:"prefixes"`
	LastUpdate *time.Time `json:"last_update"`
}

// SessionChange is a row of session_log.
type SessionChange struct {
	Time   time.Time `json:"time"`
	Source string    `json:"source"`
	Peer   string    `json:"peer"`
	View   string    `json:"view"`
	PeerAS uint32    `json:"peer_as"`
	State  string    `json:"state"`
	Reason string    `json:"reason"`
}

// PeerSummary is a row of peer_summaries.
type PeerSummary struct {
	ID             string    `json:"id"`
	PeerAS         uint32    `json:"peer_as"`
	Start          time.Time `json:"start"`
	End            time.Time `json:"end"`
	Open           bool      `json:"open"`
	Prefixes       uint32    `json:"prefixes"`
	Weight         float64   `json:"weight"`
	SamplePrefixes []string  `json:"sample_prefixes"`
	Summary        string    `json:"summary"`
}

// Inconsistency is a row of inconsistencies.
type Inconsistency struct {
	Prefix  string     `json:"prefix"`
	PeerAS  uint32     `json:"peer_as"`
	Reason  string     `json:"reason"`
	Start   time.Time  `json:"start"`
	End     *time.Time `json:"end"`
	Summary string     `json:"summary"`
}

// Detour is a row of detours.
type Detour struct {
	ID          string     `json:"id"`
	Target      string     `json:"target"`
	Prefix      string     `json:"prefix"`
	Start       time.Time  `json:"start"`
	End         *time.Time `json:"end"`
	Verdict     string     `json:"verdict"`
	Suspects    []uint32   `json:"suspects"`
	PathsBefore []string   `json:"paths_before"`
	PathsAfter  []string   `json:"paths_after"`
	Summary     string     `json:"summary"`
}

// Outage is a row of outages.
type Outage struct {
	ID        string     `json:"id"`
	Agent     string     `json:"agent"`
	Target    string     `json:"target"`
	Start     time.Time  `json:"start"`
	End       *time.Time `json:"end"`
	Direction string     `json:"direction"`
	BlamedAS  uint32     `json:"blamed_as"`
	Evidence  []string   `json:"evidence"`
	Plan      string     `json:"plan"`
}

// Repair is a row of repairs.
type Repair struct {
	ID         string    `json:"id"`
	Time       time.Time `json:"time"`
	Action     string    `json:"action"`
	Prefix     string    `json:"prefix"`
	PoisonedAS uint32    `json:"poisoned_as"`
	ApprovedBy string    `json:"approved_by"`
	Reason     string    `json:"reason"`
}
