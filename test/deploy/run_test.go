package deploy

import (
	"fmt"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/ClickHouse/clickhouse-go/v2"
	"github.com/compose-spec/compose-go/v2/types"
	"go.yaml.in/yaml/v3"

	"github.com/needle-bgp/needle/internal/engine"
	"github.com/needle-bgp/needle/internal/sim"
	"github.com/needle-bgp/needle/internal/store/storetest"
	"github.com/needle-bgp/needle/internal/testenv"
	"github.com/needle-bgp/needle/internal/testenv/kafkatest"
	"github.com/needle-bgp/needle/test/rig"
)

func TestNeedleRunsAsComposeStartsIt(t *testing.T) {
	project, err := load(t, passwords(t))
	must(t, err)
	kafka, store, listen := startKafka(t, project.Services["kafka"]), startClickHouse(t, project.Services["clickhouse"]), testenv.FreeAddr(t)
	files, err := sim.Run(sim.Config{}).Save(t.TempDir())
	must(t, err)
	swap := strings.NewReplacer("kafka:9092", kafka, "clickhouse:9000", store, "/archive", filepath.Dir(files.MRT[0]),
		"0.0.0.0:9179", listen, "127.0.0.1:9179", listen, "needle:9179", listen)

	service, binary := project.Services["needle"], testenv.Binary(t)
	var env []string
	for name, value := range service.Environment {
		env = append(env, name+"="+swap.Replace(*value))
	}
	needle := func(args ...string) *rig.Process {
		return rig.Start(t, env, binary, strings.Split(swap.Replace(strings.Join(args, "\n")), "\n")...)
	}
	check := service.HealthCheck.Test[2:] // After CMD and the program.
	if code := needle(check...).Wait(); code != 1 {
		t.Errorf("the health check exits with %d before needle runs, want 1", code)
	}
	run := needle(service.Command...)
	rig.Eventually(t, func() error {
		if !run.Running() {
			t.Fatal("needle has exited")
		}
		if health := needle(check...); health.Wait() != 0 {
			return fmt.Errorf("unhealthy: %s", health.Output())
		}
		return nil
	})

	documented := regexp.MustCompile(`(?m)^docker compose run .* needle (ingest .*)$`).FindStringSubmatch(read(t, "docs/compose.md"))
	if documented == nil {
		t.Fatal("docs/compose.md does not show how to ingest")
	}
	needle(strings.Fields(documented[1])...).Succeed()
	queryAsGrafana(t, project.Services["grafana"], swap)
	scrapeAsPrometheus(t, swap)
	run.Stop()
	if strings.Contains(run.Output(), *service.Environment["NEEDLE_STORE_PASSWORD"]) {
		t.Error("the log has the password")
	}
}

// startKafka applies the service's settings, but for addresses and folders.
func startKafka(t *testing.T, service types.ServiceConfig) (addr string) {
	t.Helper()
	var o kafkatest.Options
	placed := regexp.MustCompile("LISTENER|VOTERS|DIRS")
	for name, value := range service.Environment {
		if key, ok := strings.CutPrefix(name, "KAFKA_"); ok && !placed.MatchString(key) {
			o.Properties = append(o.Properties, strings.ToLower(strings.ReplaceAll(key, "_", "."))+"="+*value)
		}
	}
	return kafkatest.Start(t, o).Addr
}

// startClickHouse gives the embedded engine the service's users, and like the
// service no database.
func startClickHouse(t *testing.T, service types.ServiceConfig) (addr string) {
	t.Helper()
	for name, value := range service.Environment {
		t.Setenv(name, *value)
	}
	// The engine signs in to itself as default.
	users := strings.Replace(read(t, "deploy/clickhouse/users.xml"), `<default remove="remove"/>`, "", 1)
	dir := storetest.Dir(t)
	must(t, os.Mkdir(filepath.Join(dir, "config.d"), 0o700))
	must(t, os.WriteFile(filepath.Join(dir, "config.d", "users.xml"), []byte(users), 0o600))
	e, err := engine.Start(t.Context(), dir, engine.Options{})
	must(t, err)
	t.Cleanup(func() { must(t, e.Close()) })
	options, err := clickhouse.ParseDSN(e.WriterDSN())
	must(t, err)
	conn, err := clickhouse.Open(options)
	must(t, err)
	defer conn.Close()
	must(t, conn.Exec(t.Context(), "DROP DATABASE "+engine.Database+" SYNC"))
	return options.Addr[0]
}

// queryAsGrafana waits for incidents, and makes sure that it cannot delete them.
func queryAsGrafana(t *testing.T, service types.ServiceConfig, swap *strings.Replacer) {
	t.Helper()
	var provisioning struct {
		Datasources []struct {
			Public map[string]string `yaml:"jsonData"`
			Secret map[string]string `yaml:"secureJsonData"`
		}
	}
	must(t, yaml.Unmarshal([]byte(read(t, "deploy/grafana/provisioning/datasources/needle.yml")), &provisioning))
	source := provisioning.Datasources[0]
	password := os.Expand(source.Secret["password"], func(name string) string { return *service.Environment[name] })
	conn, err := clickhouse.Open(&clickhouse.Options{
		Addr:     []string{loopback(t, swap, source.Public["host"]+":"+source.Public["port"])},
		Auth:     clickhouse.Auth{Database: source.Public["defaultDatabase"], Username: source.Public["username"], Password: password},
		Settings: clickhouse.Settings{"max_execution_time": 60},
	})
	must(t, err)
	defer conn.Close()
	rig.Eventually(t, func() error {
		var dataset string
		return conn.QueryRow(t.Context(), "SELECT dataset FROM incidents LIMIT 1").Scan(&dataset)
	})
	if err := conn.Exec(t.Context(), "TRUNCATE TABLE incidents_rows"); err == nil || !strings.Contains(err.Error(), "Not enough privileges") {
		t.Errorf("got %v, want a refusal", err)
	}
}

func scrapeAsPrometheus(t *testing.T, swap *strings.Replacer) {
	t.Helper()
	var settings struct {
		Jobs []struct {
			Static []struct{ Targets []string } `yaml:"static_configs"`
		} `yaml:"scrape_configs"`
	}
	must(t, yaml.Unmarshal([]byte(read(t, "deploy/prometheus/prometheus.yml")), &settings))
	target := url.URL{Scheme: "http", Host: loopback(t, swap, settings.Jobs[0].Static[0].Targets[0]), Path: "/metrics"}
	response, err := http.Get(target.String())
	must(t, err)
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		t.Errorf("%s: %s", &target, response.Status)
	}
}

// loopback returns the address at which the test runs a service.
func loopback(t *testing.T, swap *strings.Replacer, addr string) string {
	t.Helper()
	swapped := swap.Replace(addr)
	if swapped == addr {
		t.Fatalf("no service is at %s", addr)
	}
	return swapped
}
