package probefeed

import (
	"bytes"
	"math"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/prometheus/client_golang/prometheus/testutil"

	"github.com/needle-bgp/needle/internal/base/confval"
	"github.com/needle-bgp/needle/internal/input/feed/feedtest"
	"github.com/needle-bgp/needle/internal/testenv"
	"github.com/needle-bgp/needle/schemas"
)

const osloToken, limaToken = "0123456789-for-oslo", "0123456789-for-lima"

type service struct {
	*feedtest.Recorder
	t    *testing.T
	addr string
}

func start(t *testing.T) service {
	t.Setenv("OSLO", osloToken)
	// As Notepad saves it.
	file := filepath.Join(t.TempDir(), "token")
	if err := os.WriteFile(file, []byte("\ufeff"+limaToken+" \r\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	cfg := Config{Listen: testenv.FreeAddr(t), Agents: []Agent{
		{Name: "oslo", ASN: 64501, TokenEnv: "OSLO"}, {Name: "lima", TokenFile: confval.Path(file)},
	}}
	return service{feedtest.Start(t, New(cfg)), t, cfg.Listen}
}

func (s service) post(path, token string, report []byte, want int) {
	s.t.Helper()
	request, _ := http.NewRequestWithContext(s.t.Context(), http.MethodPost, "http://"+s.addr+path, bytes.NewReader(report))
	request.Header.Set("Authorization", "Bearer "+token)
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		s.t.Error(err)
		return
	}
	defer response.Body.Close()
	if response.StatusCode != want {
		s.t.Errorf("got %s, want %d", response.Status, want)
	}
}

func (s service) published() (records []*schemas.Traceroute) {
	for _, r := range s.Until("nothing", func([]feedtest.Record) bool { return true }) {
		records = append(records, r.Value.(*schemas.Traceroute))
	}
	return records
}

func (s service) expectSkipped(reason string, want float64) {
	s.t.Helper()
	if got := testutil.ToFloat64(s.Metrics.Skipped.WithLabelValues(name, reason)); got != want {
		s.t.Errorf("%s: counted %v, want %v", reason, got, want)
	}
}

func reportOn(tb testing.TB, destinations ...string) []byte {
	var records []*schemas.Traceroute
	for _, d := range destinations {
		records = append(records, &schemas.Traceroute{Vantage: "someone else", VantageAs: 1, Destination: d, Measured: math.MaxInt64})
	}
	report, err := Encode(records)
	if err != nil {
		tb.Fatal(err)
	}
	return report
}

func TestTokenNamesTheVantageAndRetriesCountOnce(t *testing.T) {
	s, report := start(t), reportOn(t, "192.0.2.1")
	var retries sync.WaitGroup
	for range 5 {
		retries.Go(func() { s.post(ReportPath, osloToken, report, http.StatusNoContent) })
	}
	retries.Wait()
	s.post(ReportPath, limaToken, report, http.StatusNoContent)
	got := s.published()
	if len(got) != 2 || got[0].Vantage != "oslo" || got[0].VantageAs != 64501 || got[1].Vantage != "lima" || got[1].VantageAs != 0 ||
		got[0].Measured == math.MaxInt64 {
		t.Errorf("got %v", got)
	}
	s.expectSkipped("repeated report", 4)
}

func TestRefusalsAreCounted(t *testing.T) {
	s, report := start(t), reportOn(t, "192.0.2.1")
	s.post(ReportPath, "", report, http.StatusUnauthorized)
	s.post(ReportPath, osloToken+"x", report, http.StatusUnauthorized)
	s.post("/v2/reports", osloToken, report, http.StatusNotFound)
	s.post(ReportPath, osloToken, make([]byte, maxReportSize+1), http.StatusRequestEntityTooLarge)
	for reason, want := range map[string]float64{"unknown token": 2, "unknown request": 1, "report over 1 MiB": 1} {
		if got := testutil.ToFloat64(s.Metrics.Closed.WithLabelValues(name, reason)); got != want {
			t.Errorf("%s: counted %v, want %v", reason, got, want)
		}
	}
	if got := s.published(); got != nil {
		t.Errorf("published %v", got)
	}
}

func TestSoundRecordsOfAFaultyReportAreKept(t *testing.T) {
	s := start(t)
	report := reportOn(t, "192.0.2.1", "example.net", "192.0.2.2", "192.0.2.3")
	s.post(ReportPath, osloToken, report[:len(report)-1], http.StatusUnprocessableEntity)
	if got := s.published(); len(got) != 2 || got[1].Destination != "192.0.2.2" {
		t.Errorf("got %v", got)
	}
	s.post(ReportPath, osloToken, reportOn(t, slices.Repeat([]string{"192.0.2.1"}, maxRecords+1)...), http.StatusUnprocessableEntity)
	if got := len(s.published()); got != 2+maxRecords {
		t.Errorf("got %d records", got)
	}
	s.expectSkipped("invalid record", 1)
	s.expectSkipped("damaged report", 2)
}

func TestSettingsAreChecked(t *testing.T) {
	agent := func(name, token string) Agent {
		t.Setenv("TOKEN_"+token, token)
		return Agent{Name: name, TokenEnv: "TOKEN_" + token}
	}
	oslo := []Agent{agent("oslo", osloToken)}
	for _, c := range []struct {
		cfg  Config
		want string
	}{
		{Config{Listen: "[::1]:9180", Agents: oslo}, ""},
		{Config{Listen: ":9180", Agents: oslo, Plaintext: true}, ""},
		{Config{Listen: ":9180", Agents: oslo}, "in the clear"},
		{Config{Listen: "9180", Agents: oslo}, "HOST:PORT"},
		{Config{Listen: "localhost:9180"}, "agents is empty"},
		{Config{Agents: append(oslo, agent("oslo", limaToken))}, "twice"},
		{Config{Agents: append(oslo, agent("lima", osloToken))}, "same token"},
		{Config{Agents: []Agent{{Name: "oslo"}}}, "needs one of"},
		{Config{Agents: []Agent{agent("oslo", "")}}, "no variable"},
		{Config{Agents: []Agent{agent("oslo", "short")}}, "16 to 512"},
		{Config{Agents: []Agent{agent("", osloToken)}}, "not a name"},
	} {
		err := c.cfg.Validate()
		if err == nil {
			_, err = newRoster(c.cfg.Agents)
		}
		if (err == nil) != (c.want == "") || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("%+v: got %v, want %q", c.cfg, err, c.want)
		}
	}
}

func FuzzDecode(f *testing.F) {
	f.Add(reportOn(f, "192.0.2.1", "2001:db8::1"))
	f.Add([]byte{0xff, 0xff, 0xff, 0xff, 0x7f})
	f.Fuzz(func(t *testing.T, report []byte) {
		records, _ := decode(report)
		again, err := Encode(records)
		if same, fault := decode(again); err != nil || fault != nil || len(same) != len(records) {
			t.Errorf("%d records came back as %d: %v, %v", len(records), len(same), err, fault)
		}
	})
}
