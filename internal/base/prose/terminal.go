package prose

import (
	"encoding/binary"
	"fmt"
	"io"
	"slices"
	"sync"
	"unicode"
	"unicode/utf8"
)

// Terminal passes text on, and spells out the characters that would steer a
// terminal or reorder a line: control characters other than tab and newline,
// bidirectional controls, and bytes that are not UTF-8. A character is spelled as
// in \u202e, which inside a JSON string means the same as before.
//
// It is safe for concurrent use.
type Terminal struct {
	raw io.Writer

	mu sync.Mutex
	// held is the start of a character whose end has not been written yet.
	held []byte
}

// NewTerminal returns a Terminal that writes to w.
func NewTerminal(w io.Writer) *Terminal { return &Terminal{raw: w} }

// Raw returns the writer behind w if that is a Terminal, and otherwise w. It is
// for moving the cursor, and never for text from the input.
func Raw(w io.Writer) io.Writer {
	if t, ok := w.(*Terminal); ok {
		return t.raw
	}
	return w
}

func (t *Terminal) Write(p []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	text := p
	if len(t.held) > 0 {
		text, t.held = slices.Concat(t.held, p), nil
	}
	var spelled []byte // stands for text[:done]
	done := 0
	for i := skipPrintable(text, 0); i < len(text); i = skipPrintable(text, i) {
		if !utf8.FullRune(text[i:]) {
			text, t.held = text[:i], append(t.held, text[i:]...)
			break
		}
		r, size := utf8.DecodeRune(text[i:])
		switch {
		case r == utf8.RuneError && size == 1:
			spelled, done = fmt.Appendf(append(spelled, text[done:i]...), `\x%02x`, text[i]), i+size
		case steers(r):
			spelled, done = fmt.Appendf(append(spelled, text[done:i]...), `\u%04x`, r), i+size
		}
		i += size
	}
	if done > 0 {
		text = append(spelled, text[done:]...)
	}
	if _, err := t.raw.Write(text); err != nil {
		return 0, err
	}
	return len(p), nil
}

func steers(r rune) bool {
	return r != '\n' && r != '\t' && unicode.In(r, unicode.Cc, unicode.Bidi_Control, unicode.Zl, unicode.Zp)
}

// skipPrintable returns the index of the first byte from i on that is not
// printable ASCII. It looks at eight at a time, since a dump prints gigabytes.
func skipPrintable(text []byte, i int) int {
	const each = 0x0101010101010101
	for ; i+8 <= len(text); i += 8 {
		// A byte below space borrows, and one above tilde has or gains its top bit.
		if word := binary.LittleEndian.Uint64(text[i:]); (word|(word-' '*each)|(word+each))&(0x80*each) != 0 {
			break
		}
	}
	for i < len(text) && text[i] >= ' ' && text[i] <= '~' {
		i++
	}
	return i
}
