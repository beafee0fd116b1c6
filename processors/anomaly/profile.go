package anomaly

import (
	"errors"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/internal/base/prefetch"
	"github.com/needle-bgp/needle/internal/base/varint"
	"github.com/needle-bgp/needle/internal/rib"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
)

// profile is what is normal for a prefix, and what is wrong with it now.
type profile struct {
	usual []ending
	cases []*openCase
	// learning is until when new neighbours of a usual origin are taken on trust.
	learning stream.Time
	// For a prefix that is not listed, holders is how many routers have a route, and
	// peak how many had one before the latest losses. For any prefix, fell is when a
	// router last lost a route that was not in doubt.
	holders, peak uint32
	fell          stream.Time
	// returns counts how often the AS returning has come and gone without being learned.
	returns, returning uint32
	// delegated says that another AS announces a part of the prefix.
	delegated bool
	dirty     bool
}

// ending is how a path ends. The neighbour is 0 if that is the monitor itself.
type ending struct{ neighbour, origin uint32 }

// maxUsual bounds a profile. An anycast prefix can have more neighbours. The
// oldest is then forgotten, and will look new if it is seen again.
const maxUsual = 512

func (p *profile) hasOrigin(as uint32) bool {
	return slices.ContainsFunc(p.usual, func(e ending) bool { return e.origin == as })
}

func (p *profile) hasNeighbour(as uint32) bool {
	return slices.ContainsFunc(p.usual, func(e ending) bool { return e.neighbour == as })
}

func (p *profile) origins() (origins []uint32) {
	for _, e := range p.usual {
		if !slices.Contains(origins, e.origin) {
			origins = append(origins, e.origin)
		}
	}
	return origins
}

func (d *detector) learn(s *subject, e ending) {
	p := d.open(s)
	if slices.Contains(p.usual, e) {
		return
	}
	if len(p.usual) >= maxUsual {
		// An origin outlasts its neighbours: drop an ending that shares its origin.
		oldest := slices.IndexFunc(p.usual, func(o ending) bool { return o.origin == e.origin })
		p.usual = slices.Delete(p.usual, max(oldest, 0), max(oldest, 0)+1)
		d.droppedEndings.Add(1)
	}
	p.usual = append(p.usual, e)
	d.markDirty(s.row)
}

func (d *detector) profileOf(row rib.RowID) *profile {
	if int(row) < len(d.profiles) {
		return d.profiles[row]
	}
	return nil
}

func (d *detector) prefetchProfiles(rows []rib.RowID) {
	if len(d.profiles) == 0 {
		return
	}
	for _, row := range rows {
		prefetch.Value(d.profileOf(row))
	}
	for _, row := range rows {
		if p := d.profileOf(row); p != nil {
			prefetch.Slice(p.usual)
			prefetch.Slice(p.cases)
		}
	}
}

// open returns a subject's profile, which it makes if need be.
func (d *detector) open(s *subject) *profile {
	if s.profile == nil {
		s.profile = d.newProfile(s.row)
	}
	return s.profile
}

func (d *detector) newProfile(row rib.RowID) *profile {
	for int(row) >= len(d.profiles) {
		d.profiles = append(d.profiles, nil)
	}
	d.profiles[row] = &profile{}
	return d.profiles[row]
}

func (d *detector) markDirty(row rib.RowID) {
	if p := d.profiles[row]; !p.dirty && d.task.Durable() {
		p.dirty, d.dirty = true, append(d.dirty, row)
	}
}

// profileState stores each profile under its row ID.
type profileState struct{ *detector }

func (d profileState) Save(put func(string, []byte)) {
	var w varint.Writer
	for _, row := range d.dirty {
		p := d.profiles[row]
		if p == nil {
			put(varint.Key(uint32(row)), nil) // it has been forgotten
			continue
		}
		p.dirty = false
		w = w[:0].Int(int64(p.learning)).Uint(uint64(p.holders)).Uint(uint64(p.peak)).Int(int64(p.fell)).Uint(uint64(p.returns)).Uint(uint64(p.returning)).Bool(p.delegated)
		w = writeEndings(w, p.usual)
		for _, c := range p.cases {
			report, _ := proto.Marshal(c.report) // its text has been validated
			w = w.Bytes(report).Uint(uint64(c.culprit)).Uint(uint64(c.neighbour)).Bool(c.changed)
			w = writeRouters(writeRouters(writeEndings(w, c.endings), c.holding), c.ever)
		}
		put(varint.Key(uint32(row)), w)
	}
	d.dirty = d.dirty[:0]
}

func (d profileState) Load(key string, value []byte) error {
	id, err := varint.ParseKey(key)
	if err != nil || int(id) >= d.table.Len() {
		return errors.New("no such row")
	}
	row, r := rib.RowID(id), varint.NewReader(value)
	p := d.newProfile(row)
	*p = profile{
		learning: stream.Time(r.Int()), holders: uint32(r.Uint()), peak: uint32(r.Uint()), fell: stream.Time(r.Int()),
		returns: uint32(r.Uint()), returning: uint32(r.Uint()), delegated: r.Bool(), usual: readEndings(r),
	}
	for r.More() {
		report := &schemas.Anomaly{}
		if err := proto.Unmarshal(r.Bytes(), report); err != nil {
			return err
		}
		c := &openCase{
			report: report, culprit: uint32(r.Uint()), neighbour: uint32(r.Uint()), changed: r.Bool(),
			endings: readEndings(r), holding: d.readRouters(r), ever: d.readRouters(r),
		}
		d.setCases(row, append(p.cases, c))
		if c.changed {
			d.changed[row] = true
		}
	}
	return r.Err()
}

func writeEndings(w varint.Writer, endings []ending) varint.Writer {
	w = w.Uint(uint64(len(endings)))
	for _, e := range endings {
		w = w.Uint(uint64(e.neighbour)).Uint(uint64(e.origin))
	}
	return w
}

func readEndings(r *varint.Reader) (endings []ending) {
	for range r.Below(maxUsual+1, "number of path endings") {
		endings = append(endings, ending{uint32(r.Uint()), uint32(r.Uint())})
	}
	return endings
}

func writeRouters(w varint.Writer, routers []rib.RouterID) varint.Writer {
	w = w.Uint(uint64(len(routers)))
	for _, id := range routers {
		w = w.Uint(uint64(id))
	}
	return w
}

func (d *detector) readRouters(r *varint.Reader) (routers []rib.RouterID) {
	for range r.Below(len(d.table.Routers())+1, "number of routers") {
		routers = append(routers, d.table.LoadRouter(r))
	}
	return routers
}
