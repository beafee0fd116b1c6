package sim

import (
	"bytes"
	"fmt"
	"io/fs"
	"maps"
	"math"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/refdata/weights"
	"github.com/needle-bgp/needle/internal/testenv"
)

// settle is how long updates may trail their cause.
const settle = time.Minute

func save(t *testing.T, cfg Config) (*Scenario, Files) {
	t.Helper()
	s := Run(cfg)
	files, err := s.Save(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	return s, files
}

func TestSeedDecidesEveryByte(t *testing.T) {
	content := func(seed uint64) []byte {
		_, files := save(t, Config{Seed: seed})
		var all []byte
		for _, path := range append(files.MRT, files.Weights) {
			data, err := os.ReadFile(path)
			if err != nil {
				t.Fatal(err)
			}
			all = append(all, data...)
		}
		return all
	}
	first := content(1)
	if !bytes.Equal(first, content(1)) {
		t.Error("one seed gave two results")
	}
	if bytes.Equal(first, content(2)) {
		t.Error("two seeds gave one result")
	}
}

// line is one line of bgpdump -m.
type line struct {
	at           time.Time
	kind, router string
	prefix       netip.Prefix
	heard
}

// heard is a route as bgpdump prints it. It is zero for none.
type heard struct{ path, nextHop, localPref, med string }

type recording []line

func bgpdump(t *testing.T, files Files) recording {
	t.Helper()
	var rec recording
	for _, path := range files.MRT {
		cmd := exec.Command(testenv.Tool(t, "bgpdump"), "-m", "-v", path)
		var log bytes.Buffer
		cmd.Stderr = &log
		out, err := cmd.Output()
		if err != nil || strings.Contains(log.String(), "[error]") || strings.Contains(log.String(), "[warn]") {
			t.Fatalf("bgpdump %s: %v\n%s", path, err, &log)
		}
		for text := range strings.Lines(string(out)) {
			f := strings.Split(strings.TrimSpace(text), "|")
			seconds, err := strconv.ParseInt(f[1], 10, 64)
			if err != nil || f[4] != strconv.Itoa(localAS) {
				t.Fatalf("unexpected line %q", text)
			}
			l := line{at: time.Unix(seconds, 0), kind: f[2], router: f[3]}
			if l.kind != "STATE" {
				l.prefix = netip.MustParsePrefix(f[5])
			}
			if l.kind == "A" || l.kind == "B" {
				l.heard = heard{f[6], strings.TrimPrefix(f[8], "::ffff:"), f[9], f[10]}
			}
			rec = append(rec, l)
		}
	}
	return rec
}

// table returns a router's routes just before a time.
func (rec recording) table(r Router, at time.Time) map[netip.Prefix]heard {
	table, router, at := map[netip.Prefix]heard{}, r.Loopback.String(), at.Truncate(time.Second)
	for _, l := range rec {
		if l.router == router && l.prefix.IsValid() && l.at.Before(at) {
			table[l.prefix] = l.heard
		}
	}
	return table
}

// during returns what the incident's router said of a prefix meanwhile.
func (rec recording) during(p Planted, prefix netip.Prefix) recording {
	router := p.Router.Loopback.String()
	return slices.DeleteFunc(slices.Clone(rec), func(l line) bool {
		return l.prefix != prefix || l.router != router || l.at.Before(p.Start.Add(-time.Second)) || l.at.After(p.End.Add(settle))
	})
}

// lasts checks that updates span some time with every pause in a range.
func (rec recording) lasts(t *testing.T, span, least, most time.Duration) {
	t.Helper()
	if len(rec) < 12 || rec[len(rec)-1].at.Sub(rec[0].at) < span {
		t.Fatalf("%d updates do not span %s", len(rec), span)
	}
	for i, l := range rec[1:] {
		if pause := l.at.Sub(rec[i].at); pause < least || pause > most {
			t.Fatalf("a pause of %s at %s", pause, l.at)
		}
	}
}

func internal(h heard) bool { return strings.HasPrefix(h.nextHop, "192.0.2.") }

func TestBgpdumpShowsThePlantedTruth(t *testing.T) {
	s, files := save(t, Config{Seed: 7})
	rec := bgpdump(t, files)
	if !slices.IsSortedFunc(rec, func(a, b line) int { return a.at.Compare(b.at) }) {
		t.Error("time runs backwards")
	}
	everyOtherWithdraws := func(t *testing.T, updates recording) {
		for i, l := range updates {
			if (l.kind == "W") != (i%2 == 0) {
				t.Fatalf("update %d is %v", i, l)
			}
		}
	}
	checks := map[Kind]func(*testing.T, Planted){
		SessionReset: func(t *testing.T, p Planted) {
			before, down, after := rec.table(p.Router, p.Start), rec.table(p.Router, p.End), rec.table(p.Router, p.End.Add(settle))
			for prefix, h := range before {
				direct := !internal(h) && strings.HasPrefix(h.path, strconv.Itoa(int(p.NeighbourAS)))
				if direct != slices.Contains(p.Prefixes, prefix) || direct && (!internal(down[prefix]) || after[prefix] != h) {
					t.Fatalf("%s: %v, then %v, then %v", prefix, h, down[prefix], after[prefix])
				}
			}
		},
		HotPotato: func(t *testing.T, p Planted) {
			before, after := rec.table(p.Router, p.Start), rec.table(p.Router, p.End.Add(settle))
			for _, prefix := range p.Prefixes {
				if a, b := before[prefix], after[prefix]; !internal(a) || !internal(b) || a.nextHop == b.nextHop || a.localPref != b.localPref {
					t.Fatalf("%s: %v, then %v", prefix, a, b)
				}
			}
		},
		Outage: func(t *testing.T, p Planted) {
			for _, r := range s.Routers {
				down, after := rec.table(r, p.End), rec.table(r, p.End.Add(settle))
				for prefix, h := range after {
					lost := slices.Contains(p.Prefixes, prefix)
					if lost != (down[prefix] == heard{}) || lost != strings.HasSuffix(h.path, strconv.Itoa(int(p.OriginAS))) {
						t.Fatalf("%s at %s: %v, then %v", prefix, r.Name, down[prefix], h)
					}
				}
			}
		},
		MEDOscillation: func(t *testing.T, p Planted) {
			updates := rec.during(p, p.Prefixes[0])
			updates.lasts(t, 30*time.Minute, 0, 30*time.Second)
			for i, l := range updates[1:] {
				if l.kind != "A" || l.med == updates[i].med {
					t.Fatalf("%v follows %v", l, updates[i])
				}
			}
			if p.End = p.End.Add(15 * time.Minute); len(rec.during(p, p.Prefixes[0])) != len(updates) {
				t.Error("the oscillation outlives its cause")
			}
		},
		SlowFlap: func(t *testing.T, p Planted) {
			updates := rec.during(p, p.Prefixes[0])
			updates.lasts(t, 40*time.Minute, 2*time.Minute, 6*time.Minute)
			everyOtherWithdraws(t, updates)
		},
		UnstableSession: func(t *testing.T, p Planted) {
			updates := rec.during(p, p.Prefixes[len(p.Prefixes)-1])
			updates.lasts(t, 25*time.Minute, 15*time.Second, 45*time.Second)
			everyOtherWithdraws(t, updates)
		},
		FeedReset: func(t *testing.T, p Planted) {
			since := slices.IndexFunc(rec, func(l line) bool { return l.kind == "STATE" })
			if since < 0 || rec[since].at.Unix() != p.Start.Unix() {
				t.Fatal("no state change at the start")
			}
			before, resent := rec.table(p.Router, p.Start), rec[since:].table(p.Router, p.End.Add(settle))
			if len(before) < 4000 || !maps.Equal(before, resent) {
				t.Errorf("%d routes were sent again, unlike the %d before", len(resent), len(before))
			}
		},
	}
	if len(s.Planted) != len(checks) {
		t.Errorf("%d incidents were planted, want %d", len(s.Planted), len(checks))
	}
	for _, p := range s.Planted {
		t.Run(string(p.Kind), func(t *testing.T) { checks[p.Kind](t, p) })
	}
}

func TestNextHopSelf(t *testing.T) {
	s, files := save(t, Config{NextHopSelf: true})
	own := 0
	for prefix, h := range bgpdump(t, files).table(s.Routers[0], s.End) {
		if !internal(h) {
			t.Fatalf("%s has the next hop %s", prefix, h.nextHop)
		}
		if h.nextHop == s.Routers[0].Loopback.String() {
			own++
		}
	}
	if own == 0 {
		t.Error("the router is never its own next hop")
	}
}

func TestWeightsOfPlantedIncidents(t *testing.T) {
	s, files := save(t, Config{Seed: 100})
	records, err := weights.Read(files.Weights)
	if err != nil {
		t.Fatal(err)
	}
	volumes, total := map[string]float64{}, 0.0
	for _, record := range records {
		for _, v := range record.Volumes {
			volumes[v.Prefix] = float64(v.Bytes)
			total += float64(v.Bytes)
		}
	}
	for _, p := range s.Planted {
		share := 0.0
		for _, prefix := range p.Prefixes {
			share += volumes[prefix.String()] / total
		}
		heavy := p.Kind == SessionReset || p.Kind == HotPotato || p.Kind == Outage
		if math.Abs(share-p.Weight) > 1e-9 || heavy != (share > 0.01) {
			t.Errorf("%s claims %.4f of traffic and has %.4f", p.Kind, p.Weight, share)
		}
	}
}

func TestOneSeedGivesOneDemo(t *testing.T) {
	var dirs [2]string
	var plans [2]string
	for i := range dirs {
		dirs[i] = t.TempDir()
		d, err := NewDemo(t.Context(), 2, dirs[i])
		if err != nil {
			t.Fatal(err)
		}
		plans[i] = fmt.Sprint(d.Outage, d.Repairs)
	}
	names, err := fs.Glob(os.DirFS(dirs[0]), "*.*")
	nested, _ := fs.Glob(os.DirFS(dirs[0]), "*/*")
	if names = append(names, nested...); err != nil || len(names) != 10 || plans[0] != plans[1] {
		t.Fatalf("got the files %q (%v) and the outages %q", names, err, plans)
	}
	for _, name := range names {
		first, _ := os.ReadFile(filepath.Join(dirs[0], name))
		if second, err := os.ReadFile(filepath.Join(dirs[1], name)); err != nil || !bytes.Equal(first, second) {
			t.Errorf("%s differs: %v", name, err)
		}
	}
}
