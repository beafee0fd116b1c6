package release

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/needle-bgp/needle/test/rig"
)

// consolePaths are asked for as pages, and below /api/v1. In place of {TABLE}
// goes an id from that table.
var consolePaths = []string{
	"/", "/healthz", "/readyz", "/metrics", "/datasets", "/overview", "/alerts", "/alerts/{alerts}", "/incidents", "/incidents/{incidents}",
	"/quakes", "/quakes/{quakes}", "/peers", "/forwarding", "/prefix/203.0.113.0/24", "/as/64503", "/search",
}

var placeholder = regexp.MustCompile(`{\w+}`)

func get(tb testing.TB, service rig.Service, path string) (status int, body []byte) {
	tb.Helper()
	response, err := http.Get("http://" + service.Addr + path)
	must(tb, err)
	defer response.Body.Close()
	body, err = io.ReadAll(response.Body)
	must(tb, err)
	return response.StatusCode, body
}

// routes lists the paths that answer about the demo's rows, and each field of the
// answers that are JSON.
func (n needle) routes(db database) (items []string) {
	service := n.Run().Ready()
	defer service.Stop()
	for _, pattern := range consolePaths {
		path := placeholder.ReplaceAllStringFunc(pattern, func(table string) string {
			return db.column("SELECT min(id) FROM %s", strings.Trim(table, "{}"))[0]
		})
		for _, root := range []string{"", "/api/v1"} {
			if status, body := get(n.TB, service, root+path+"?dataset=demo&from=2025-03-04&to=2025-03-05&q=hijack"); status == http.StatusOK {
				items = append(items, fields(root+pattern+" ", body)...)
				items = append(items, root+pattern)
			}
		}
	}
	return items
}

// fields lists the members of a JSON value, at every depth, after a prefix.
func fields(prefix string, value json.RawMessage) (items []string) {
	var list []json.RawMessage
	var object map[string]json.RawMessage
	if json.Unmarshal(value, &list) == nil {
		for _, element := range list {
			items = append(items, fields(prefix+"[]", element)...)
		}
	} else if json.Unmarshal(value, &object) == nil {
		for name, member := range object {
			items = append(items, fields(prefix+"."+name, member)...)
			items = append(items, prefix+"."+name)
		}
	}
	return items
}

var (
	sample = regexp.MustCompile(`(?m)^(needle_\w+)(.*)`)
	label  = regexp.MustCompile(`[{,](\w+)="`)
)

// metrics lists needle's own metrics, and each of their labels.
func metrics(tb testing.TB, service rig.Service) (items []string) {
	_, body := get(tb, service, "/metrics")
	for _, line := range sample.FindAllStringSubmatch(string(body), -1) {
		items = append(items, line[1])
		for _, name := range label.FindAllStringSubmatch(line[2], -1) {
			items = append(items, line[1]+" by "+name[1])
		}
	}
	return items
}

// awaitMetrics waits, because a metric with labels appears with its first sample.
func (s set) awaitMetrics(name string, service rig.Service) {
	s.t.Helper()
	rig.Eventually(s.t, func() error {
		if gone := s.missing(name, metrics(s.t, service)); len(gone) > 0 {
			return fmt.Errorf("%s: %q were released, and are gone", name, gone)
		}
		return nil
	})
}

// awaitMetric waits until a metric has counted something.
func awaitMetric(tb testing.TB, service rig.Service, name string) {
	tb.Helper()
	rig.Eventually(tb, func() error {
		if service.Metric(name) == 0 {
			return fmt.Errorf("%s is 0", name)
		}
		return nil
	})
}
