// Package console_test uses the binary's console from a real browser.
package console_test

import (
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/needle-bgp/needle/internal/output/store/storetest"
	"github.com/needle-bgp/needle/internal/testenv"
	"github.com/needle-bgp/needle/test/rig"
)

// hijackFiles are the whole archive, or else the files in which the hijack begins
// and YouTube answers it.
func hijackFiles(t *testing.T) []string {
	t.Helper()
	dir := testenv.Data(t, "mrt/routeviews-2008")
	if testenv.Long() {
		return []string{dir}
	}
	var files []string
	for _, clock := range []string{"1839", "1954"} {
		files = append(files, filepath.Join(dir, "updates.20080224."+clock+".bz2"))
	}
	return files
}

func TestTheYouTubeHijackInABrowser(t *testing.T) {
	needle, data, files, b := testenv.Binary(t), storetest.Dir(t), hijackFiles(t), startBrowser(t)
	list, report := filepath.Join(t.TempDir(), "prefixes.yml"), filepath.Join(t.TempDir(), "report.html")
	if err := os.WriteFile(list, []byte("208.65.152.0/22:\n  asn: 36561\n  description: <img src=x onerror=alert(1)>\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	server := rig.Start(t, nil, needle, "console", "--data-dir", data, "--listen", "127.0.0.1:0")
	// On a busy machine the whole archive outlasts the rig's patience.
	analyze := exec.CommandContext(t.Context(), needle, append([]string{"analyze", "--store", "--data-dir", data, "--watch", list, "--html", report}, files...)...)
	if out, err := analyze.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	var site string
	rig.Eventually(t, func() error {
		if site = regexp.MustCompile(`http://\S+/`).FindString(server.Output()); site == "" {
			return fmt.Errorf("no address in %q", server.Output())
		}
		return nil
	})

	t.Run("from the front page to the path graph", func(t *testing.T) {
		b.open(t, site)
		b.follow(t, ".items .critical a.name")
		if title, facts := b.text(t, "h1"), b.text(t, "dl"); !strings.Contains(title, "Hijack 208.65.153.0/24") || !strings.Contains(facts, "AS17557") || !strings.Contains(facts, "<img src=x") {
			t.Fatalf("the first critical alert is %q, with %q", title, facts)
		}
		b.follow(t, "a.button")
		if got := b.text(t, ".status time"); got != "24 Feb 2008, 18:47:57 UTC" || b.text(t, ".misled") == "42" {
			t.Errorf("the graph starts at %s with %s misled; want the hijack's first second", got, b.text(t, ".misled"))
		}
		replay(t, b)
	})
	t.Run("every page fits a phone", func(t *testing.T) {
		b.open(t, site)
		b.do(t, chromedp.EmulateViewport(360, 700))
		defer b.do(t, chromedp.ResetViewport())
		incident := run(t, b, chromedp.Evaluate[string](`document.querySelector('a[href^="/incidents/"]').pathname.slice(1)`))
		for _, path := range []string{"", "alerts", "incidents", incident, "quakes", "peers", "forwarding", "prefix/208.65.152.0/22", "search?q=AS17557", "search?q=208.65.153.238"} {
			b.do(t, chromedp.Navigate(site+path))
			if width := run(t, b, chromedp.Evaluate[int]("document.documentElement.scrollWidth")); width > 360 {
				t.Errorf("/%s is %d pixels wide", path, width)
			}
		}
	})
	server.Stop()
	t.Run("the file needs nothing else", func(t *testing.T) {
		b.open(t, "file://"+report)
		if got := run(t, b, chromedp.Evaluate[string](`getComputedStyle(document.querySelector(".tiles")).display`)); got != "grid" {
			t.Errorf("the stylesheet was not applied: the tiles are %s", got)
		}
		if broken := run(t, b, chromedp.Evaluate[[]string](`[...document.querySelectorAll("[href]")].map(a => a.getAttribute("href"))
			.filter(href => href[0] != "#" || !document.getElementById(href.slice(1)))`)); len(broken) > 0 {
			t.Errorf("these links lead nowhere in the file: %q", broken)
		}
		replay(t, b)
	})
	t.Run("a broken page is noticed", func(t *testing.T) {
		b.open(t, "data:text/html,<script>missing()</script>")
		if problems := b.heard(); !slices.ContainsFunc(problems, func(p string) bool { return strings.HasPrefix(p, "script error") }) {
			t.Errorf("got %q", problems)
		}
	})
}

// replay works the first player on the page, with keys as a person would.
func replay(t *testing.T, b *browser) {
	t.Helper()
	const slider, hijacker = chromedp.CSS(".player input"), ".player .wide .suspect > .origin.blamed"
	b.do(t, chromedp.Focus(slider), chromedp.KeyEvent(kb.Home))
	if got := b.text(t, ".misled"); got != "0" {
		t.Errorf("%s monitors are misled before the hijack", got)
	}
	for steps := 0; b.text(t, ".misled") != "42"; steps++ {
		if steps == 60 {
			t.Fatalf("the hijack has reached %s monitors; want 42", b.text(t, ".misled"))
		}
		b.do(t, chromedp.KeyEvent(kb.ArrowRight))
	}
	if when, who := b.text(t, ".status time"), b.text(t, hijacker); !strings.Contains(when, "18:48:") || !strings.Contains(who, "AS17557") || b.count(t, ".wide .edges .suspect") < 30 {
		t.Errorf("at %s, the graph has %q and %d suspect links", when, who, b.count(t, ".wide .edges .suspect"))
	}
	b.do(t, chromedp.KeyEvent(kb.End), chromedp.KeyEvent(kb.ArrowLeft), chromedp.KeyEvent(kb.ArrowLeft), chromedp.Click(chromedp.CSS(".player button")))
	run(t, b, chromedp.Poll[bool](`(s => s.value == s.max)(document.querySelector(".player input"))`, chromedp.WithPollingTimeout(rig.Patience)))
	left := "23" // when YouTube has announced the /24 too
	if testenv.Long() {
		left = "0"
	}
	if misled, button := b.text(t, ".misled"), b.text(t, ".player button"); misled != left || button != "Play" {
		t.Errorf("the replay ends with %s misled and the button %q", misled, button)
	}
}

func TestTheFileNeedsNoEngine(t *testing.T) {
	home, report := t.TempDir(), filepath.Join(t.TempDir(), "report.html")
	rig.Start(t, []string{"HOME=" + home, "XDG_CACHE_HOME=" + home, "XDG_DATA_HOME=" + home, "CHDB_LIB_PATH="},
		testenv.Binary(t), "analyze", "--html", report, filepath.Join(testenv.Data(t, "mrt/routeviews-2008"), "updates.20080224.1839.bz2")).Succeed()
	if page, err := os.ReadFile(report); err != nil || !strings.Contains(string(page), "Updates a minute") {
		t.Errorf("got %v and %.200s", err, page)
	}
}

func TestRunServesTheConsoleOnlyWhereItMay(t *testing.T) {
	needle, data := testenv.Binary(t), storetest.Dir(t)
	for host, want := range map[string]int{"127.0.0.1": http.StatusOK, "0.0.0.0": http.StatusForbidden} {
		addr := testenv.FreeAddr(t)
		service := rig.Start(t, nil, needle, "run", "--data-dir", data, "--listen", strings.Replace(addr, "127.0.0.1", host, 1))
		for path, want := range map[string]int{"/readyz": http.StatusOK, "/metrics": http.StatusOK, "/": want, "/api/v1/overview": want} {
			rig.Eventually(t, func() error {
				response, err := http.Get("http://" + addr + path)
				if err != nil {
					return err
				}
				defer response.Body.Close()
				if response.StatusCode != want {
					return fmt.Errorf("on %s, %s got %s; want %d", host, path, response.Status, want)
				}
				return nil
			})
		}
		service.Stop()
	}
	refused := rig.Start(t, nil, needle, "console", "--data-dir", data, "--listen", "0.0.0.0:0")
	if code := refused.Wait(); code != 2 || !strings.Contains(refused.Output(), "NEEDLE_CONSOLE_TOKEN") {
		t.Errorf("needle console beyond loopback exited with %d: %s", code, refused.Output())
	}
}
