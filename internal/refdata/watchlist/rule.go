package watchlist

import (
	"fmt"
	"regexp"
	"strconv"
	"sync"
	"time"

	"github.com/dlclark/regexp2"
)

// A time limit makes results depend on the machine. So a pattern runs on Go's
// linear-time engine unless it needs lookaround or a back-reference, and those
// that do are bounded, and tried out by Read, so that they do not reach it.
const (
	maxPattern       = 1000
	maxBacktrackPath = 128
	matchTimeout     = time.Second
)

// pathRule describes paths that are to raise an alert: those that meet every
// condition that is set.
type pathRule struct {
	description     string
	match, notMatch *pattern
	// A path must be outside these bounds, where 0 is no bound.
	minLength, maxLength int
}

type pattern struct {
	source       string
	line         int
	linear       *regexp.Regexp
	backtracking *regexp2.Regexp
}

// pathText is a path joined by commas, in the form that each engine takes.
type pathText struct {
	ases  int
	bytes []byte
	runes []rune
}

var pathTexts = sync.Pool{New: func() any { return new(pathText) }}

// BrokenRule returns the description of the first path rule that a path sets
// off. The path keeps its prepending.
func (e *Entry) BrokenRule(rawPath []uint32) (description string, broken bool) {
	if e == nil || len(e.rules) == 0 {
		return "", false
	}
	text := pathTexts.Get().(*pathText)
	defer pathTexts.Put(text)
	text.set(rawPath)
	for _, r := range e.rules {
		if r.outOfBounds(len(rawPath)) && r.match.gives(true, text) && r.notMatch.gives(false, text) {
			return r.description, true
		}
	}
	return "", false
}

func (r pathRule) outOfBounds(length int) bool {
	return r.minLength == 0 && r.maxLength == 0 || length < r.minLength || r.maxLength > 0 && length > r.maxLength
}

func (t *pathText) set(path []uint32) {
	t.ases, t.bytes, t.runes = len(path), t.bytes[:0], t.runes[:0]
	for i, as := range path {
		if i > 0 {
			t.bytes = append(t.bytes, ',')
		}
		t.bytes = strconv.AppendUint(t.bytes, uint64(as), 10)
	}
	for _, b := range t.bytes {
		t.runes = append(t.runes, rune(b))
	}
}

func compile(source string, line int) (*pattern, error) {
	if len(source) > maxPattern {
		return nil, fmt.Errorf("the pattern is longer than the limit of %d characters", maxPattern)
	}
	p := &pattern{source: source, line: line}
	var err error
	if p.backtracking, err = regexp2.Compile(source, regexp2.ECMAScript); err != nil {
		return nil, err
	}
	p.backtracking.MatchTimeout = matchTimeout
	p.linear, _ = regexp.Compile(source)
	return p, nil
}

// gives reports whether matching is known to give want. A missing pattern gives
// whatever is wanted.
func (p *pattern) gives(want bool, text *pathText) bool {
	switch {
	case p == nil:
		return true
	case p.linear != nil:
		return p.linear.Match(text.bytes) == want
	case text.ases > maxBacktrackPath:
		return false
	}
	got, err := p.backtracking.MatchRunes(text.runes)
	return err == nil && got == want
}

// tooSlow reports whether the pattern runs out of time on a long path, with
// prepending or without.
func (p *pattern) tooSlow() bool {
	if p == nil || p.linear != nil {
		return false
	}
	var text pathText
	path := make([]uint32, maxBacktrackPath)
	for step := range 2 {
		for i := range path {
			path[i] = uint32(65000 + i*step)
		}
		text.set(path)
		if _, err := p.backtracking.MatchRunes(text.runes); err != nil {
			return true
		}
	}
	return false
}
