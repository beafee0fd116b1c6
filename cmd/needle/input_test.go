package main

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"slices"
	"strings"
	"testing"
)

func gzipped(t *testing.T, data []byte) []byte {
	t.Helper()
	var packed bytes.Buffer
	zip := gzip.NewWriter(&packed)
	if _, err := zip.Write(data); err != nil || zip.Close() != nil {
		t.Fatal("gzip failed")
	}
	return packed.Bytes()
}

func TestAFileIsGivenUpAfterALongRunWithNoRecord(t *testing.T) {
	zeros := bytes.Repeat(gzipped(t, make([]byte, 1<<20)), 2000)
	routes := slices.Concat(withdrawalRecord(1), withdrawalRecord(2))
	trace := []byte("traceroute to 192.0.2.9 (192.0.2.9), 30 hops max\n" + strings.Repeat(" 1  192.0.2.1  1.5 ms\n", 30) + " 2  192.0.2.9  2 ms")
	for _, c := range []struct {
		command string
		good    []byte
		want    string
	}{
		{"dump", routes, "|10.0.2.0/24"},
		{"analyze", routes, "2  updates"},
		{"analyze", trace, "1 traceroute"},
	} {
		file := fileWith(t, "padded.gz", append(gzipped(t, c.good), zeros...))
		stdout, stderr, code := invoke(t, c.command, file)
		warning := fmt.Sprintf("%s was read only up to byte %d: no record in the next 64 MiB", file, len(c.good))
		if code != exitIncomplete || !strings.Contains(stderr, warning) || !strings.Contains(stdout, c.want) {
			t.Errorf("%s: exit code %d, want %q and %q in:\n%s%s", c.command, code, warning, c.want, stderr, stdout)
		}
	}
}

func TestNoCommandPrintsControlCharacters(t *testing.T) {
	const name = "a\u202eb\x1bc"
	good := fileWith(t, "good", withdrawalRecord(1))
	for _, args := range [][]string{
		{"dump", name},
		{"analyze", name, good},
		{"analyze", "--watch", name, good},
		{"seismograph", name},
	} {
		stdout, stderr, _ := invoke(t, args...)
		if text := stdout + stderr; strings.ContainsAny(text, "\u202e\x1b") || !strings.Contains(text, `a\u202eb`) {
			t.Errorf("%q printed %q", args, text)
		}
	}
	list := fileWith(t, "prefixes.yml", []byte(`192.0.2.0/24: {asn: 64500, description: "a\u202eb"}`))
	for _, format := range []string{"text", "json"} {
		if text := succeed(t, "analyze", "--watch", list, "--format", format, hijackStory(t)); strings.Contains(text, "\u202e") || !strings.Contains(text, `a\u202eb`) {
			t.Errorf("the report is %q", text)
		}
	}
}
