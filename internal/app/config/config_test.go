package config

import (
	"errors"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/needle-bgp/needle/processors/anomaly"
)

// sample has a key of every kind, which shows that a key needs only a field.
type sample struct {
	File   Path   `yaml:"file"`
	Limits limits `yaml:"limits"`
	Peers  []peer `yaml:"peers"`
}

type limits struct {
	Quiet  time.Duration `yaml:"quiet"`
	Share  float64       `yaml:"share"`
	Count  int           `yaml:"max_count"`
	Port   uint16        `yaml:"port"`
	Strict bool          `yaml:"strict"`
}

func (l limits) Validate() error {
	if l.Share > 1 {
		return errors.New("share must be at most 1")
	}
	return nil
}

type peer struct {
	ASN       uint32       `yaml:"asn"`
	Addresses []netip.Addr `yaml:"addresses"`
}

func write(tb testing.TB, content string) string {
	tb.Helper()
	path := filepath.Join(tb.TempDir(), "needle.yaml")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		tb.Fatal(err)
	}
	return path
}

func getenv(vars map[string]string) func(string) string {
	return func(name string) string { return vars[name] }
}

func TestLayers(t *testing.T) {
	t.Setenv("XDG_DATA_HOME", "/data")
	file := write(t, "dataset: file\nweights: w.csv\nstore:\n  dsn: file\n  cluster: file\n")
	got, err := Load(Sources{
		File:   file,
		Getenv: getenv(map[string]string{"NEEDLE_DATASET": "env", "NEEDLE_STORE_DSN": "a: #b", "NEEDLE_TEST_DATA": "x"}),
		Flags:  []Flag{{Name: "dataset", Key: "dataset", Value: "flag"}},
	})
	want := Default()
	want.Dataset, want.Weights = "flag", Path(filepath.Join(filepath.Dir(file), "w.csv"))
	want.Store = Store{DSN: "a: #b", Dir: "/data/needle", Cluster: "file"}
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v\nwant %+v", got, err, want)
	}
}

func TestEmptyFilesGiveTheDefaults(t *testing.T) {
	for _, content := range []string{"", "\ufeff# Nothing yet.\r\n", "---\n", "store:\n---\n"} {
		if got, err := Load(Sources{File: write(t, content)}); err != nil || !reflect.DeepEqual(got, Default()) {
			t.Errorf("%q: got %+v, %v", content, got, err)
		}
	}
}

func TestKindsOfValue(t *testing.T) {
	t.Setenv("HOME", "/home/op")
	want := sample{
		File:   "/home/op/w.csv",
		Limits: limits{Quiet: 70 * time.Second, Share: 0.25, Count: 10, Port: 179, Strict: true},
		Peers:  []peer{{64500, []netip.Addr{netip.MustParseAddr("192.0.2.1")}}, {ASN: 64501}},
	}
	for name, src := range map[string]Sources{
		"file": {File: write(t, "\ufefffile: ~/w.csv\r\nLimits: {quiet: 1m 10s, share: 25%, max_count: 010, port: '179', strict: Yes}\r\n"+
			"peers:\r\n- asn: as64500\r\n  addresses: 192.0.2.1\r\n- ASN: 64501\r\n")},
		"variables": {Getenv: getenv(map[string]string{
			"NEEDLE_FILE": "~/w.csv", "NEEDLE_LIMITS_QUIET": "70s", "NEEDLE_LIMITS_SHARE": "0.25",
			"NEEDLE_LIMITS_MAX_COUNT": "10", "NEEDLE_LIMITS_PORT": "179", "NEEDLE_LIMITS_STRICT": "true",
			"NEEDLE_PEERS": "[{asn: AS64500, addresses: [192.0.2.1]}, {asn: 64501}]",
		})},
	} {
		var got sample
		if err := load(reflect.ValueOf(&got).Elem(), src); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
}

func TestErrorsNameThePlaceAndTheCause(t *testing.T) {
	aliases := "peers: [&p {addresses: [" + strings.Repeat("'::1',", 400) + "]}" + strings.Repeat(",*p", 400) + "]"
	for content, want := range map[string]string{
		"\nlimts: {}":                        `line 2: unknown key "limts"; the nearest valid key is "limits"`,
		"limits:\n  max-count: 1":            `line 2: unknown key "limits.max-count"; the nearest valid key is "limits.max_count"`,
		"limits:\nquiet: 1s":                 `line 2: unknown key "quiet"; the nearest valid key is "limits.quiet"`,
		"peers:\n- adresses: []":             `the nearest valid key is "peers[0].addresses"`,
		"limits:\n  quiet: 70":               `line 2: limits.quiet: want a duration with its unit`,
		"limits:\n  port: 65536":             `line 2: limits.port: want a whole number from 0 to 65535, not "65536"`,
		"limits:\n  share: nan":              `line 2: limits.share: want a number`,
		"limits:\n  port: 1\n  share: 2":     `line 3: limits: share must be at most 1`,
		"limits:\n  port: 1\n  port: 2":      `line 3: limits.port is already set on line 2`,
		"limits: 3":                          `line 1: limits: want "key: value" lines, with keys among quiet, share`,
		"file: [a]":                          `line 1: file: want a single value`,
		"file: caf\xe9":                      `line 1: file: "caf` + "\ufffd" + `" is not valid Unicode`,
		"peers:\n- asn: 4294967296":          `line 2: peers[0].asn: want an AS number`,
		"peers:\n- {}\n- addresses: [1.2.3]": `line 3: peers[1].addresses[0]: want an IP address, not "1.2.3"`,
		"limits:\n\tport: 1":                 `line 2 is indented with a tab`,
		"file:\u00a0a\nlimits: {}":           `line 1 has a no-break space`,
		"```yaml\nfile: a\n```":              `line 1 is a Markdown fence`,
		"file: a\n---\nfile: b":              `line 2: a second YAML document`,
		"peers: &p [{addresses: *p}]":        `want a single value`,
		strings.Repeat("#", maxFileSize+1):   `larger than the limit of 1 MiB`,
		aliases:                              `limit of 100000 values`,
	} {
		path := write(t, content)
		err := load(reflect.ValueOf(&sample{}).Elem(), Sources{File: path})
		if err == nil || !strings.HasPrefix(err.Error(), path+": ") || !strings.Contains(err.Error(), want) {
			t.Errorf("%.60q: got %v, want %q", content, err, want)
		}
	}
}

func TestErrorsNameTheLayerThatWon(t *testing.T) {
	src := Sources{File: write(t, "dataset: a/b"), Getenv: getenv(map[string]string{"NEEDLE_DATASET": "a b"})}
	if _, err := Load(src); err == nil || !strings.HasPrefix(err.Error(), `NEEDLE_DATASET: dataset is "a b"`) {
		t.Errorf("got %v", err)
	}
	src.Flags = []Flag{{Name: "dataset", Key: "dataset"}}
	if _, err := Load(src); err == nil || !strings.HasPrefix(err.Error(), `--dataset: dataset is ""`) {
		t.Errorf("got %v", err)
	}
}

func TestBrokers(t *testing.T) {
	for text, want := range map[string]string{
		"a":                       "a",
		"a:9092, b:9093,":         "a:9092 b:9093",
		"[a:9092, b:9093]":        "a:9092 b:9093",
		"[::1]:9092,[fd00::1]:93": "[::1]:9092 [fd00::1]:93",
		"PLAINTEXT://a:9092":      "",
		"a:70000":                 "",
		"a:":                      "",
		":9092":                   "",
		"me:hunter2@a:9092":       "",
	} {
		cfg, err := Load(Sources{Flags: []Flag{{Name: "brokers", Key: "kafka.brokers", Value: text}}})
		if got := strings.Join(cfg.Kafka.Brokers, " "); got != want {
			t.Errorf("%s: got %q, %v", text, got, err)
		}
		if want == "" && (err == nil || !strings.HasPrefix(err.Error(), "--brokers: ") || strings.Contains(err.Error(), "hunter2")) {
			t.Errorf("%s: got %v", text, err)
		}
	}
}

func TestPasswordsStayOutOfTheFile(t *testing.T) {
	for content, want := range map[string]string{
		"kafka: {sasl: {password: hunter2}}":            "set NEEDLE_KAFKA_SASL_PASSWORD, or name a file that holds it in kafka.sasl.password_file",
		"store: {password: hunter2\xe9}":                "NEEDLE_STORE_PASSWORD",
		"store: {dsn: 'clickhouse://me:hunter2/@db'}":   "NEEDLE_STORE_PASSWORD",
		"store: {dsn: 'https://db/x?password=hunter2'}": "store.password_file",
	} {
		_, err := Load(Sources{File: write(t, content)})
		if err == nil || !strings.Contains(err.Error(), "line 1") || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: got %v", content, err)
		}
	}
	const odd = " #hunter2: \xe9 "
	cfg, err := Load(Sources{
		File:   write(t, "store: {dsn: 'clickhouse://me@db:9000', password: ''}"),
		Getenv: getenv(map[string]string{"NEEDLE_STORE_PASSWORD": odd}),
	})
	if err != nil || cfg.Store.Password.Reveal() != odd {
		t.Errorf("got %q, %v", cfg.Store.Password.Reveal(), err)
	}
}

func FuzzLoad(f *testing.F) {
	f.Add("dataset: x\nstore: &s {dsn: y}\nevents: *s\n")
	f.Add("network:\n  asn: AS64500\n  routers:\n  - {name: a, addresses: ['::1']}\n")
	f.Fuzz(func(t *testing.T, content string) {
		path := write(t, content)
		cfg, err := Load(Sources{File: path})
		if err != nil && !strings.HasPrefix(err.Error(), path) {
			t.Errorf("the error does not name the file: %v", err)
		}
		if err == nil && strings.ContainsAny(cfg.Dataset, `'"/\ `) {
			t.Errorf("accepted the dataset %q", cfg.Dataset)
		}
	})
}

func TestSettingsOfAlerts(t *testing.T) {
	file := write(t, "irr: [a.db, b.db]\nanomalies:\n  ignore_peers:\n    asns: [AS64500, 64501]\nalerts:\n  min_monitors: {leak: 7}\n")
	got, err := Load(Sources{File: file, Getenv: getenv(map[string]string{
		"NEEDLE_ANOMALIES_IGNORE_PEERS_ADDRESSES": "2001:db8::1", "NEEDLE_ALERTS_CONFIDENCE_WATCHED": "61",
	})})
	want := Default()
	want.IRR = []Path{Path(filepath.Join(filepath.Dir(file), "a.db")), Path(filepath.Join(filepath.Dir(file), "b.db"))}
	want.Anomalies.IgnorePeers = &anomaly.Peers{ASNs: []uint32{64500, 64501}, Addresses: []netip.Addr{netip.MustParseAddr("2001:db8::1")}}
	want.Alerts.MinMonitors.Leak, want.Alerts.Confidence.Watched = 7, 61
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}

	got, err = Load(Sources{Flags: []Flag{{Name: "irr", Key: "irr", Items: []string{"[a] #1", "null"}}}})
	if err != nil || got.Anomalies.IgnorePeers != nil || !reflect.DeepEqual(got.IRR, []Path{"[a] #1", "null"}) {
		t.Errorf("got the peers %v and the dumps %q, %v", got.Anomalies.IgnorePeers, got.IRR, err)
	}

	_, err = Load(Sources{File: write(t, "anomalies:\n  ignore_peers:\n    asn: 1\n")})
	if err == nil || !strings.Contains(err.Error(), `the nearest valid key is "anomalies.ignore_peers.asns"`) {
		t.Errorf("a misspelt key gives %v", err)
	}
}
