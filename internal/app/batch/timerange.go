package batch

import (
	"cmp"
	"errors"
	"maps"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/internal/app/pipeline"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
)

// ErrEmptyRange means that there was input, but none of it in the time range.
var ErrEmptyRange = errors.New("the input has nothing in that time range; check --from and --to")

// markBeforeRange makes routes load the RIB, as those of a table dump do, and still
// be judged as the changes that they were.
func markBeforeRange(u *schemas.Update) {
	u.Kind, u.BeforeRange = schemas.UpdateKind_UPDATE_KIND_TABLE_ROUTES, true
}

// report is a result that lasts, such as an alert. It is published again under the
// same id whenever it changes, and at no other time.
type report interface {
	proto.Message
	GetId() string
	GetOpen() bool
	GetEnd() int64
}

type reportKey struct {
	topic *stream.Log
	id    string
}

// rangeStart leaves out the reports that ended before a time range, and carries
// into the range those that are under way when it begins.
type rangeStart struct {
	from stream.Time
	next pipeline.Publish
	// open has the latest version of each report that has not been passed on.
	open map[reportKey]report
}

func newRangeStart(from stream.Time, next pipeline.Publish) *rangeStart {
	return &rangeStart{from: from, next: next, open: map[reportKey]report{}}
}

func (s *rangeStart) publish(topic *stream.Log, at stream.Time, record proto.Message) error {
	r, ok := record.(report)
	if !ok {
		return s.next(topic, at, record)
	}
	key := reportKey{topic, r.GetId()}
	held := s.open[key]
	delete(s.open, key)
	switch {
	case at < s.from:
		if r.GetOpen() {
			s.open[key] = r
		}
		return nil
	case held == nil:
	case !r.GetOpen() && stream.Time(r.GetEnd()) < s.from:
		return nil // An alert is resolved a while after its problem has ended.
	default:
		if err := s.next(topic, s.from, held); err != nil {
			return err
		}
	}
	return s.next(topic, at, record)
}

// flush passes on the reports that stayed open and unchanged throughout the range.
func (s *rangeStart) flush() error {
	inOrder := func(a, b reportKey) int {
		return cmp.Or(cmp.Compare(a.topic.Name, b.topic.Name), cmp.Compare(a.id, b.id))
	}
	for _, key := range slices.SortedFunc(maps.Keys(s.open), inOrder) {
		if err := s.next(key.topic, s.from, s.open[key]); err != nil {
			return err
		}
	}
	return nil
}
