package buddy

import (
	"iter"
	"sort"
	"time"
)

// tick is a second on a monitor's own clock, which never runs backwards.
type tick uint32

func ticks(d time.Duration) tick { return tick(d / time.Second) }

// before returns the tick that is d earlier, or the first.
func (t tick) before(d time.Duration) tick { return t - min(t, ticks(d)) }

// care is how much a change of a prefix matters.
type care uint32

const (
	bystander care = iota
	monitored
	watched
)

// change is a prefix taking a new path.
type change struct {
	at  tick
	who uint32 // the prefix, and in the lowest two bits its care
	// From is the last path that the prefix had settled on, passing over any that
	// were brief or warned of. Those are therefore its good paths.
	from, to pathID
	// earlier is the mark of the prefix's change before this one.
	earlier mark
}

func (c *change) prefix() prefixID { return prefixID(c.who >> 2) }
func (c *change) care() care       { return care(c.who & 3) }

// mark is the low bits of a position in the log, plus one. Zero is none.
type mark uint32

func markOf(position int) mark { return mark(position + 1) }

// pageSize is how many prefixes, routes or changes are allocated and stored
// together.
const pageSize = 64

// changeLog is a monitor's recent changes, by tick. Within a tick only the
// changes of one prefix are in a meaningful order.
type changeLog struct {
	pages []*[pageSize]change // starting with the one that holds first
	// The changes from first to end are remembered, and those from judged on
	// are waiting for their buddies.
	first, judged, end int
}

func (l *changeLog) at(position int) *change {
	return &l.pages[uint(position)/pageSize-uint(l.first)/pageSize][uint(position)%pageSize]
}

func (l *changeLog) add(c change) mark {
	if l.end/pageSize-l.first/pageSize == len(l.pages) {
		l.pages = append(l.pages, new([pageSize]change))
	}
	*l.at(l.end) = c
	l.end++
	return markOf(l.end - 1)
}

// find returns the position of a mark, if its change is still remembered.
func (l *changeLog) find(m mark) (position int, ok bool) {
	position = l.first + int(m-markOf(l.first))
	return position, m != 0 && position < l.end
}

// search returns the position of the first change at or after a tick.
func (l *changeLog) search(t tick) int {
	// Most searches end among the latest changes, which are in the cache.
	from := l.first
	for back := 16; l.end-back > l.first; back *= 4 {
		if l.at(l.end-back).at < t {
			from = l.end - back
			break
		}
	}
	return from + sort.Search(l.end-from, func(i int) bool { return l.at(from+i).at >= t })
}

// span is some consecutive positions.
type span struct{ from, to int }

func (s span) len() int { return s.to - s.from }

// around returns the changes within d of a tick.
func (l *changeLog) around(t tick, d time.Duration) span {
	return span{l.search(t.before(d)), l.search(t + ticks(d) + 1)}
}

// maxRecall bounds how many changes of one prefix are looked at, and how many
// good paths and skewers are kept for it.
const maxRecall = 24

// recall yields a change and those of its prefix before it, the latest first.
func (l *changeLog) recall(m mark) iter.Seq[*change] {
	return func(yield func(*change) bool) {
		for range maxRecall {
			position, ok := l.find(m)
			if !ok || !yield(l.at(position)) {
				return
			}
			m = l.at(position).earlier
		}
	}
}

// forget drops the changes before a tick.
func (l *changeLog) forget(before tick) {
	first := l.first
	for first < l.end && l.at(first).at < before {
		first++
	}
	gone := first/pageSize - l.first/pageSize
	clear(l.pages[:gone])
	l.pages, l.first = l.pages[gone:], first
}
