package deploy

import (
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/compose-spec/compose-go/v2/types"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/twmb/franz-go/pkg/kgo"
	"go.yaml.in/yaml/v3"

	"github.com/needle-bgp/needle/internal/app/config"
	"github.com/needle-bgp/needle/internal/app/pipeline"
	"github.com/needle-bgp/needle/internal/input/feed"
	"github.com/needle-bgp/needle/internal/output/notify"
	"github.com/needle-bgp/needle/internal/testenv"
	"github.com/needle-bgp/needle/stream/kafka"
	"github.com/needle-bgp/needle/test/deploy/boards"
	"github.com/needle-bgp/needle/test/rig"
)

type rule struct{ Alert, Expr string }

func rules(t *testing.T) []rule {
	t.Helper()
	var file struct{ Groups []struct{ Rules []rule } }
	must(t, yaml.Unmarshal([]byte(read(t, "deploy/prometheus/rules.yml")), &file))
	return file.Groups[0].Rules
}

func TestAlertRules(t *testing.T) {
	for _, r := range rules(t) {
		if !strings.Contains(read(t, "deploy/prometheus/rules_test.yml"), `"`+r.Alert+`"`) {
			t.Errorf("no case makes %s fire", r.Alert)
		}
		if !strings.Contains(read(t, "docs/guides/dashboards.md"), "`"+r.Alert+"`") {
			t.Errorf("docs/guides/dashboards.md leaves out %s", r.Alert)
		}
	}
	for _, args := range [][]string{{"check", "config", "prometheus.yml"}, {"test", "rules", "rules_test.yml"}} {
		cmd := exec.CommandContext(t.Context(), testenv.Tool(t, "promtool"), args...)
		cmd.Dir = filepath.Join(testenv.Root(t), "deploy", "prometheus")
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Errorf("promtool %q: %v\n%s", args, err, out)
		}
	}
}

// promServer is the address of a running Prometheus.
type promServer string

// startPrometheus gives it the files that the service mounts, and scrapes more often.
func startPrometheus(t *testing.T, service types.ServiceConfig, swap *strings.Replacer) promServer {
	t.Helper()
	dir, addr := t.TempDir(), testenv.FreeAddr(t)
	for _, volume := range service.Volumes {
		name, isSetting := strings.CutPrefix(volume.Target, "/etc/prometheus/")
		if !isSetting {
			continue
		}
		data, err := os.ReadFile(volume.Source)
		must(t, err)
		text := string(data)
		if name == "prometheus.yml" {
			text = strings.Replace(loopback(t, swap, text), "scrape_interval: 15s", "scrape_interval: 2s\n  evaluation_interval: 1s", 1)
		}
		must(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}
	rig.Start(t, nil, testenv.Tool(t, "prometheus"),
		"--config.file", filepath.Join(dir, "prometheus.yml"), "--storage.tsdb.path", filepath.Join(dir, "data"), "--web.listen-address", addr)
	return promServer(addr)
}

func askPrometheus[T any](p promServer, path string, form url.Values) (data T, err error) {
	response, err := http.Get("http://" + string(p) + "/api/v1/" + path + "?" + form.Encode())
	if err != nil {
		return data, err
	}
	defer response.Body.Close()
	var answer struct {
		Error string
		Data  T
	}
	if err := json.NewDecoder(response.Body).Decode(&answer); err != nil {
		return data, fmt.Errorf("%s: %w", response.Status, err)
	}
	if answer.Error != "" {
		return data, errors.New(answer.Error)
	}
	return answer.Data, nil
}

// series returns the labels of each series in an expression's result.
func (p promServer) series(expr string) (all []map[string]string, err error) {
	data, err := askPrometheus[struct {
		Result []struct{ Metric map[string]string }
	}](p, "query", url.Values{"query": {strings.ReplaceAll(expr, "$__rate_interval", "1m")}})
	for _, r := range data.Result {
		all = append(all, r.Metric)
	}
	return all, err
}

// check runs the panels and rules against a needle on Kafka that has had input.
func (p promServer) check(t *testing.T, known metrics) {
	t.Helper()
	expressions := map[string]string{"a reload": "needle_reloads_total"}
	for _, q := range boards.Queries(t) {
		if q.PromQL != "" {
			expressions[q.Name] = q.PromQL
		}
	}
	// The other panels show feeds, channels and trouble, of which this run has none.
	for _, name := range []string{
		"a reload", "health: Processes", "health: Consumer lag", "health: Records published", "health: Input waiting for the watermark",
		"health: CPU", "health: Memory", "health: Saved state",
	} {
		rig.Eventually(t, func() error {
			if series, err := p.series(expressions[name]); len(series) == 0 {
				return errors.Join(fmt.Errorf("%s has no data", name), err)
			}
			return nil
		})
	}
	rig.Eventually(t, func() error {
		data, err := askPrometheus[struct {
			Groups []struct{ Rules []struct{ Health string } }
		}](p, "rules", nil)
		if err != nil || len(data.Groups) != 1 || slices.ContainsFunc(data.Groups[0].Rules, func(r struct{ Health string }) bool { return r.Health != "ok" }) {
			return errors.Join(fmt.Errorf("the rules are %v", data), err)
		}
		return nil
	})

	scraped, err := p.series(`last_over_time({job="needle"}[1h])`) // A slow scrape would leave them all stale.
	must(t, err)
	for _, labels := range scraped {
		known[labels["__name__"]] = slices.Collect(maps.Keys(labels))
	}
	known["ALERTS"] = []string{"alertname", "alertstate"}
	for _, r := range rules(t) {
		expressions[r.Alert] = r.Expr
	}
	for name, expr := range expressions {
		_, err := p.series(expr)
		if err := errors.Join(err, known.cover(expr)); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}

// metrics has the labels of each metric. As a Registerer, it learns of those that
// have no series until something goes wrong.
type metrics map[string][]string

func declaredMetrics(t *testing.T, broker string) metrics {
	t.Helper()
	m, quiet := metrics{}, slog.New(slog.DiscardHandler)
	feed.NewMetrics(m)
	notifier, err := notify.Start(notify.DefaultConfig(), notify.Options{Metrics: m, Log: quiet})
	must(t, err)
	must(t, notifier.Close())
	cluster, err := kafka.Connect(t.Context(), pipeline.Graph(config.Default()), kafka.Config{Client: []kgo.Opt{kgo.SeedBrokers(broker)}, Metrics: m, Logger: quiet})
	must(t, err)
	cluster.Close()
	return m
}

var description = regexp.MustCompile(`fqName: "(\w+)".*variableLabels: \{(.*)\}\}`)

func (m metrics) Register(c prometheus.Collector) error {
	descriptions := make(chan *prometheus.Desc, 1) // Each of needle's collectors is one metric.
	c.Describe(descriptions)
	parts := description.FindStringSubmatch((<-descriptions).String())
	m[parts[1]] = append(strings.Split(parts[2], ","), "job", "instance")
	return nil
}

func (m metrics) MustRegister(collectors ...prometheus.Collector) {
	for _, c := range collectors {
		_ = m.Register(c) // It never fails.
	}
}

func (metrics) Unregister(prometheus.Collector) bool { return false }

var (
	// Matchers and groupings hold labels. Of the other words, those that are not
	// called and are not keywords name metrics.
	labelled = regexp.MustCompile(`\{[^}]*\}|\b(?:by|on) \([^)]*\)`)
	label    = regexp.MustCompile(`[({,] ?(\w+)`)
	word     = regexp.MustCompile(`\b[A-Za-z]\w*\(?|\[[^]]*\]`)
	keyword  = regexp.MustCompile(`^(sum|max|count|and|or|unless|offset|group_left|\w+\(|\[.*)$`)
)

// cover reports the metrics and labels in an expression that needle does not have.
func (m metrics) cover(expr string) (err error) {
	var labels []string
	for _, name := range word.FindAllString(labelled.ReplaceAllString(expr, ""), -1) {
		if labels = append(labels, m[name]...); m[name] == nil && !keyword.MatchString(name) {
			err = errors.Join(err, fmt.Errorf("there is no metric %s", name))
		}
	}
	for _, used := range label.FindAllStringSubmatch(strings.Join(labelled.FindAllString(expr, -1), ""), -1) {
		if !slices.Contains(labels, used[1]) {
			err = errors.Join(err, fmt.Errorf("none of its metrics has the label %s", used[1]))
		}
	}
	return err
}

func TestMisspeltMetricsAreNoticed(t *testing.T) {
	known := metrics{"a_total": {"feed"}}
	for expr, good := range map[string]bool{
		`sum by (feed) (rate(a_total{feed="x"}[5m] offset 1h)) > 0`: true,
		`sum by (feed) (rate(b_total[5m])) or a_total`:              false,
		`sum by (feed, part) (a_total)`:                             false,
		`a_total{part="x"}`:                                         false,
	} {
		if err := known.cover(expr); (err == nil) != good {
			t.Errorf("%s: got %v", expr, err)
		}
	}
}
