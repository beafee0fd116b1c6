package console_test

import (
	"context"
	"fmt"
	"os"
	"strings"
	"sync"
	"testing"

	"github.com/chromedp/cdproto/log"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"

	"github.com/needle-bgp/needle/internal/testenv"
	"github.com/needle-bgp/needle/test/rig"
)

// browser is a tab of headless Chromium.
type browser struct {
	ctx context.Context

	mu sync.Mutex
	// allowed begins every address that a page may ask for.
	allowed  string
	problems []string
}

func startBrowser(t *testing.T) *browser {
	t.Helper()
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(testenv.Tool(t, "chromium")), chromedp.DisableGPU, chromedp.WindowSize(1280, 900), chromedp.StartTimeout(rig.Patience),
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))
	if os.Geteuid() == 0 { // Chromium refuses root otherwise.
		options = append(options, chromedp.NoSandbox)
	}
	b := new(browser)
	allocator, stop := chromedp.NewExecAllocator(context.Background(), options...)
	t.Cleanup(stop)
	b.ctx, stop = chromedp.NewContext(allocator, chromedp.WithListener(b.hear))
	t.Cleanup(stop)
	if err := chromedp.Do(b.ctx, chromedp.Navigate("about:blank")); err != nil {
		t.Fatal(err)
	}
	return b
}

func (b *browser) hear(event any) {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch e := event.(type) {
	case *runtime.EventExceptionThrown:
		b.problems = append(b.problems, fmt.Sprintf("script error: %s %+v", e.ExceptionDetails.Text, e.ExceptionDetails.Exception))
	case *log.EventEntryAdded: // Such as a failed request, or a breach of the page's policy.
		if e.Entry.Level == "error" && !isIcon(e.Entry.URL) {
			b.problems = append(b.problems, e.Entry.Text+" "+e.Entry.URL)
		}
	case *network.EventRequestWillBeSent:
		if !strings.HasPrefix(e.Request.URL, b.allowed) && !isIcon(e.Request.URL) {
			b.problems = append(b.problems, "request for "+e.Request.URL)
		}
	}
}

// isIcon tells a request that Chromium may make long after its page has gone.
func isIcon(url string) bool {
	return strings.HasPrefix(url, "http://127.0.0.1:") && strings.HasSuffix(url, "/assets/icon.svg")
}

// heard returns what has gone wrong since the last call.
func (b *browser) heard() []string {
	b.mu.Lock()
	defer b.mu.Unlock()
	problems := b.problems
	b.problems = nil
	return problems
}

// open loads a site's first page, and has the test fail on any problem in it or
// in those that follow.
func (b *browser) open(t *testing.T, site string) {
	t.Helper()
	b.mu.Lock()
	b.allowed = site
	b.mu.Unlock()
	t.Cleanup(func() {
		for _, problem := range b.heard() {
			t.Error(problem)
		}
	})
	b.do(t, chromedp.Navigate(site))
}

func run[T any](t *testing.T, b *browser, action chromedp.Action[T]) T {
	t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, rig.Patience)
	defer cancel()
	result, err := chromedp.Run(ctx, action)
	if err != nil {
		t.Fatal(err)
	}
	return result
}

func (b *browser) do(t *testing.T, steps ...chromedp.Action[chromedp.Void]) {
	t.Helper()
	run(t, b, chromedp.Steps(steps...))
}

// follow clicks a link, and waits for the page that it leads to.
func (b *browser) follow(t *testing.T, link string) {
	t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, rig.Patience)
	defer cancel()
	if response, err := chromedp.RunResponse(ctx, chromedp.Click(chromedp.CSS(link))); err != nil || response.Status != 200 {
		t.Fatalf("following %s: %+v, %v", link, response, err)
	}
}

func (b *browser) text(t *testing.T, selector string) string {
	t.Helper()
	return run(t, b, chromedp.Evaluate[string](fmt.Sprintf("document.querySelector(%q).textContent", selector)))
}

func (b *browser) count(t *testing.T, selector string) int {
	t.Helper()
	return run(t, b, chromedp.Evaluate[int](fmt.Sprintf("document.querySelectorAll(%q).length", selector)))
}
