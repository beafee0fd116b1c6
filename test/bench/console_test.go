package bench

import (
	"cmp"
	"encoding/json"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/output/store"
	"github.com/needle-bgp/needle/internal/output/store/storetest"
	"github.com/needle-bgp/needle/internal/testenv"
	"github.com/needle-bgp/needle/test/rig"
)

// BenchmarkViews times every page and panel over the whole of the archive, stored
// with every prefix watched and every update. BENCH_STORE names a data folder that
// holds it already, as the dataset archive.
func BenchmarkViews(b *testing.B) {
	needle, data, addr := testenv.Binary(b), cmp.Or(os.Getenv("BENCH_STORE"), storetest.Dir(b)), testenv.FreeAddr(b)
	server := rig.Start(b, nil, needle, "console", "--data-dir", data, "--listen", addr, "--as-names", testenv.Data(b, "meta/asn-20260120.txt.gz"))
	defer server.Stop()
	if os.Getenv("BENCH_STORE") == "" {
		list := filepath.Join(b.TempDir(), "prefixes.yml")
		if err := os.WriteFile(list, []byte("208.65.152.0/22:\n  asn: 36561\n"), 0o600); err != nil {
			b.Fatal(err)
		}
		execute(b, needle, "analyze", "--store", "--updates", "--data-dir", data, "--dataset", "archive", "--watch", list, "--watch-all", archiveDir(b))
	}
	b.Run("dashboards", func(b *testing.B) { timePanels(b, storetest.Open(b, store.Config{Dir: data})) })
	b.Run("console", func(b *testing.B) { timePages(b, "http://"+addr) })
}

// timePages times each of the console's pages, and its twin in the API.
func timePages(b *testing.B, site string) {
	rig.Eventually(b, func() error {
		response, err := http.Get(site)
		if err != nil {
			return err
		}
		return response.Body.Close()
	})
	var front struct {
		Data struct{ Alerts, Incidents, Quakes []struct{ ID string } }
	}
	var lists struct {
		Data struct{ Flaps []struct{ Prefix string } }
	}
	for path, into := range map[string]any{"/overview": &front, "/incidents": &lists} {
		if err := json.Unmarshal(fetchPage(b, site+"/api/v1"+path), into); err != nil {
			b.Fatal(err)
		}
	}
	paths := []string{
		"/api/v1/datasets", "/", "/api/v1/overview",
	}
	for _, page := range []string{
		"/alerts", "/alerts/" + front.Data.Alerts[0].ID, "/incidents", "/incidents/" + front.Data.Incidents[0].ID,
		"/quakes", "/quakes/" + front.Data.Quakes[0].ID, "/peers", "/forwarding",
		"/prefix/208.65.153.0/24", "/prefix/" + lists.Data.Flaps[0].Prefix, // The hijacked prefix, and the noisiest.
		"/as/701", "/search?q=208.65.153.238", "/search?q=telecom",
	} {
		paths = append(paths, page, "/api/v1"+page)
	}
	for _, path := range paths {
		costs := make([]cost, 2*runs()+1)
		for i := range costs {
			start := time.Now()
			fetchPage(b, site+path)
			costs[i].wall = time.Since(start)
		}
		atMost(b, "ms for "+path, float64(middle(costs).wall.Milliseconds()), 300)
	}
}

func fetchPage(b *testing.B, url string) []byte {
	b.Helper()
	response, err := http.Get(url)
	if err != nil {
		b.Fatal(err)
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil || response.StatusCode != http.StatusOK {
		b.Fatalf("%s: %s, %v: %.500s", url, response.Status, err, body)
	}
	return body
}
