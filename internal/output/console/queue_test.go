package console_test

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/needle-bgp/needle/internal/output/console"
	"github.com/needle-bgp/needle/internal/output/store"
)

func TestRequestsQueueBrieflyAndAreThenRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const waiting = 64
		release := make(chan struct{})
		c, err := console.New(console.Config{Concurrency: 1}, console.Options{
			Listen: "127.0.0.1:0",
			Open: func(context.Context) (*store.Store, error) {
				<-release
				return nil, errors.New("its turn came")
			},
		})
		must(t, err)
		answers := make(chan *httptest.ResponseRecorder, 2*waiting)
		ask := func(path string, times int) {
			for range times {
				go func() {
					w := httptest.NewRecorder()
					c.ServeHTTP(w, httptest.NewRequest(http.MethodGet, "http://localhost"+path, nil))
					answers <- w
				}()
			}
		}
		expect := func(n, code int, text string) {
			t.Helper()
			synctest.Wait()
			if len(answers) != n {
				t.Errorf("got %d answers, want %d with %q", len(answers), n, text)
			}
			for len(answers) > 0 {
				w := <-answers
				if w.Code != code || !strings.Contains(w.Body.String(), text) || strings.Contains(text, "busy") != (w.Header().Get("Retry-After") != "") {
					t.Errorf("got %d, %v and %s; want %d with %q", w.Code, w.Header(), w.Body, code, text)
				}
			}
		}

		ask("/api/v1/alerts", 1+waiting+1)
		expect(1, http.StatusServiceUnavailable, `{"error":"the console is busy`)
		ask("/alerts", 1)
		expect(1, http.StatusServiceUnavailable, "The console is busy")
		ask("/assets/icon.svg", 1)
		expect(1, http.StatusOK, "<svg")
		time.Sleep(10 * time.Second)
		expect(waiting, http.StatusServiceUnavailable, "busy")

		ask("/api/v1/datasets", 3)
		expect(0, 0, "")
		close(release)
		expect(1+3, http.StatusServiceUnavailable, "its turn came")
	})
}
