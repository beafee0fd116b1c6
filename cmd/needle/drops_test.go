package main

import (
	"bytes"
	"encoding/binary"
	"slices"
	"strings"
	"testing"
)

// longPathRecord is an MRT record that announces 10.0.0.0/24, an hour after
// withdrawalRecord(0), with a path of n ASes.
func longPathRecord(n byte) []byte {
	be := binary.BigEndian
	path := []byte{2, n}
	for as := range uint16(n) {
		path = be.AppendUint16(path, 1000+as)
	}
	attrs := slices.Concat([]byte{0x40, 1, 1, 0, 0x40, 3, 4, 192, 0, 2, 1}, be.AppendUint16([]byte{0x50, 2}, uint16(len(path))), path)
	update := slices.Concat(be.AppendUint16([]byte{2, 0, 0}, uint16(len(attrs))), attrs, []byte{24, 10, 0, 0})
	message := append(be.AppendUint16(bytes.Repeat([]byte{0xff}, 16), uint16(18+len(update))), update...)
	body := append([]byte{0xfb, 0xf5, 0xfb, 0xf4, 0, 0, 0, 1, 192, 0, 2, 1, 192, 0, 2, 2}, message...)
	return slices.Concat(be.AppendUint32(nil, 1_700_003_600), be.AppendUint32([]byte{0, 16, 0, 1}, uint32(len(body))), body)
}

func TestAnalyzeWarnsOfWhatACapDropped(t *testing.T) {
	for ases, want := range map[byte]string{129: "", 130: "warning: the cap event_links dropped 1 item"} {
		_, stderr, code := invoke(t, "analyze", fileWith(t, "updates", append(withdrawalRecord(0), longPathRecord(ases)...)))
		if got, _, _ := strings.Cut(stderr, ";"); code != 0 || got != want {
			t.Errorf("a path of %d ASes: exit code %d with %q, want %q", ases, code, stderr, want)
		}
	}
}
