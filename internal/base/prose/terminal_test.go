package prose

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"
)

func shown(t *testing.T, text string, piece int) string {
	t.Helper()
	var out strings.Builder
	terminal := NewTerminal(&out)
	for p := range slices.Chunk([]byte(text), piece) {
		if n, err := terminal.Write(p); n != len(p) || err != nil {
			t.Fatalf("wrote %d of %d bytes: %v", n, len(p), err)
		}
	}
	return out.String()
}

func TestTerminalSpellsOutControlsWhereverWritesEnd(t *testing.T) {
	for text, want := range map[string]string{
		"Évry\tשלום ~ 東京\n":              "Évry\tשלום ~ 東京\n",
		"\u202a\u202b\u202c\u202d\u202e": `\u202a\u202b\u202c\u202d\u202e`,
		"\u2066\u2067\u2068\u2069":       `\u2066\u2067\u2068\u2069`,
		"\u200e\u200f\u061c\u2028":       `\u200e\u200f\u061c\u2028`,
		"\x1b[2J\r\u009b":                `\u001b[2J\u000d\u009b`,
		"\x7f":                           `\u007f`,
		"\x1f":                           `\u001f`,
		"\xff":                           `\xff`,
		"\x9b\xe2\x80":                   `\x9b\xe2\x80`,
	} {
		for margin := 1; margin <= 17; margin++ {
			pad := strings.Repeat("x", margin)
			for _, piece := range []int{1, 2, 5, 100} {
				if got := shown(t, pad+text+pad, piece); got != pad+want+pad {
					t.Errorf("%q in pieces of %d: got %q, want %q", text, piece, got, pad+want+pad)
				}
			}
		}
	}
}

func TestTerminalKeepsTheMeaningOfJSON(t *testing.T) {
	const want = "a\\\u202eb\x7f"
	encoded, err := json.Marshal(want)
	if err != nil {
		t.Fatal(err)
	}
	var got string
	if err := json.Unmarshal([]byte(shown(t, string(encoded), 100)), &got); err != nil || got != want {
		t.Errorf("got %q, %v", got, err)
	}
}
