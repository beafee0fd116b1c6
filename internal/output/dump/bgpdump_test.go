package dump

import (
	"bytes"
	"encoding/binary"
	"io"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/needle-bgp/needle/internal/input/archive"
	"github.com/needle-bgp/needle/internal/input/files"
	"github.com/needle-bgp/needle/internal/testenv"
)

func find(t *testing.T, paths ...string) []archive.File {
	t.Helper()
	files, err := archive.Find(paths)
	if err != nil {
		t.Fatal(err)
	}
	return files
}

func lines(text string) []string { return slices.Collect(strings.Lines(text)) }

func run(t *testing.T, format string, paths ...string) ([]string, *files.Summary) {
	t.Helper()
	var out strings.Builder
	p, err := NewPrinter(&out, format, Filter{})
	if err != nil {
		t.Fatal(err)
	}
	summary, err := p.Files(t.Context(), find(t, paths...))
	if err != nil {
		t.Fatal(err)
	}
	return lines(out.String()), summary
}

// bgpdump returns its lines for the unicast routes of a file.
func bgpdump(t *testing.T, path string) []string {
	t.Helper()
	in, err := find(t, path)[0].Open(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	defer in.Close()
	data, _ := io.ReadAll(in) // Some files are truncated.
	hideMulticast(data)
	cmd := exec.CommandContext(t.Context(), testenv.Tool(t, "bgpdump"), "-q", "-m", "-")
	cmd.Stdin = bytes.NewReader(data)
	out, err := cmd.Output()
	if err != nil {
		t.Fatal(err)
	}
	return lines(string(out))
}

// hideMulticast changes the SAFI of multicast routes to one that bgpdump
// ignores, since it prints them just like unicast. It shares no code with the
// decoder, and knows only the record layout in which the data has them.
func hideMulticast(data []byte) {
	u16 := func(b []byte) int { return int(binary.BigEndian.Uint16(b)) }
	for len(data) >= 12 {
		size := min(len(data), 12+int(binary.BigEndian.Uint32(data[8:])))
		rec := data[:size]
		data = data[size:]
		if u16(rec[4:]) != 16 || u16(rec[6:]) != 1 {
			continue
		}
		message := rec[20+map[int]int{1: 8, 2: 32}[u16(rec[18:])]:]
		if message[18] != 2 || 23+u16(message[19:]) > len(message) {
			continue
		}
		attrs := message[21+u16(message[19:]):]
		for attrs = attrs[2:min(len(attrs), 2+u16(attrs))]; len(attrs) > 6; {
			start, length := 3, int(attrs[2])
			if attrs[0]&0x10 != 0 {
				start, length = 4, u16(attrs[2:])
			}
			if (attrs[1] == 14 || attrs[1] == 15) && attrs[start+2] == 2 {
				attrs[start+2] = 200
			}
			attrs = attrs[min(len(attrs), start+length):]
		}
	}
}

func compare(t *testing.T, got, want []string) {
	t.Helper()
	for i := range min(len(got), len(want)) {
		if got[i] != want[i] {
			t.Fatalf("line %d:\ngot  %swant %s", i+1, got[i], want[i])
		}
	}
	if len(got) != len(want) || len(got) == 0 {
		t.Fatalf("got %d lines, want %d", len(got), len(want))
	}
}

// repairBgpdump undoes the slips of bgpdump 1.6.2 that spoil single fields.
func repairBgpdump(theirs, ours []string) {
	for i, line := range theirs[:min(len(theirs), len(ours))] {
		// It reads a four-byte AS in a TABLE_DUMP aggregator as two bytes.
		if strings.HasSuffix(line, "|0 253.232.192.168|\n") {
			theirs[i] = strings.Replace(line, "|0 253.232.192.168|", "|65000 192.168.0.15|", 1)
		}
		// In announcements of type 5 it runs the MED and the communities together.
		if f := strings.Split(ours[i], "|"); f[0] == "BGP" && len(f) == 15 {
			theirs[i] = strings.Replace(line, "|"+f[10]+f[11]+"|", "|"+f[10]+"|"+f[11]+"|", 1)
		}
		// In withdrawals of type 5 it prints the peer's address as the prefix's.
		if strings.HasPrefix(line, "BGP|") && strings.Contains(line, "|W|") {
			f := strings.Split(line, "|")
			addr, _, _ := strings.Cut(strings.Split(ours[i], "|")[5], "/")
			f[5] = strings.Replace(f[5], f[3]+"/", addr+"/", 1)
			theirs[i] = strings.Join(f, "|")
		}
	}
}

func TestEqualsBgpdump(t *testing.T) {
	misread := []string{"bird_bgp", "bird6_bgp", "openbgpd_rib_table-mp"}
	files := find(t, testenv.Data(t, "mrt/formats"))
	for _, folder := range []string{"routeviews-2008", "routeviews-2024", "rrc06-2021", "google-leak-2017"} {
		all := find(t, testenv.Data(t, "mrt/"+folder))
		if !testenv.Long() {
			all = all[:1]
		}
		files = append(files, all...)
	}
	for _, file := range files {
		name := filepath.Base(file.Name)
		if slices.Contains(misread, name) {
			continue
		}
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			got, summary := run(t, "text", file.Name)
			want := bgpdump(t, file.Name)
			repairBgpdump(want, got)
			compare(t, got, want)
			if truncated := strings.Contains(name, "firstMB"); truncated != (summary.ExitCode(false) == 3) {
				t.Errorf("problems: %v", summary.Problems)
			}
		})
	}
}

// Each file that bgpdump misreads has a twin, from the same lab in another
// format, that it reads well.
func TestFilesThatBgpdumpMisreads(t *testing.T) {
	typeAndTime := regexp.MustCompile(`^[^|]*\|[^|]*`)
	routes := func(all []string) (kept []string) {
		for _, line := range all {
			if !strings.Contains(line, "|STATE|") {
				kept = append(kept, typeAndTime.ReplaceAllString(line, ""))
			}
		}
		slices.Sort(kept)
		return slices.Compact(kept)
	}
	for _, c := range []struct{ name, twin, extra string }{
		// The extra routes, which the twins lack, were read from the files' bytes.
		{"bird_bgp", "bird-mrtdump_bgp", "||A|192.168.0.10|65000|192.168.16.0/24|1||IGP|192.168.0.10|100|0||NAG||\n"},
		{"bird6_bgp", "bird6-mrtdump_bgp", "||A|fd02::10|65000|fd02:17::/64|1||IGP|fd02::10|100|0||NAG||\n"},
		{"openbgpd_rib_table-mp", "openbgpd_rib_table-v2", ""},
	} {
		t.Run(c.name, func(t *testing.T) {
			dir := testenv.Data(t, "mrt/formats/mrtparse")
			got, _ := run(t, "text", filepath.Join(dir, c.name))
			want := append(bgpdump(t, filepath.Join(dir, c.twin)), lines(c.extra)...)
			compare(t, routes(got), routes(want))
		})
	}
}
