package config

import (
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"
)

func manual(t *testing.T) string {
	t.Helper()
	page, err := os.ReadFile("../../../docs/reference/configuration.md")
	if err != nil {
		t.Fatal(err)
	}
	return string(page)
}

// keyTables returns the manual's tables of settings, from whichever page.
func keyTables(t *testing.T) (tables string) {
	t.Helper()
	pages, _ := filepath.Glob("../../../docs/*/*.md")
	for _, path := range pages {
		page, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		tables += strings.Join(regexp.MustCompile(`(?m)^\| Key \| Default \|.*\n(\|.*\n)+`).FindAllString(string(page), -1), "")
	}
	return tables
}

func TestManualHasEveryKeyAndDefault(t *testing.T) {
	var documented Config
	l := &loader{settings: map[string]reflect.Value{}, origins: map[string]string{}}
	l.index(reflect.ValueOf(&documented).Elem(), "")
	rows := regexp.MustCompile("(?m)^\\| `([a-z0-9_.]+)` \\|(?: `(.+?)`)? \\|")
	for _, row := range rows.FindAllStringSubmatch(keyTables(t), -1) {
		key, value := row[1], row[2]
		if _, exists := l.settings[key]; !exists || value != "" {
			if err := l.override(key, value, "the manual"); err != nil {
				t.Error(err)
			}
		}
		delete(l.settings, key)
	}
	for key := range l.settings {
		t.Errorf("the manual lacks %s", key)
	}
	clearUnused(reflect.ValueOf(&documented).Elem())
	want := Default()
	want.Store.Dir, want.Archives.Cache, want.Receiver = "", "", "" // These depend on the machine.
	if !reflect.DeepEqual(documented, want) {
		t.Errorf("the manual says %+v\nwant %+v", documented, want)
	}
}

func TestManualsExampleLoads(t *testing.T) {
	_, example, _ := strings.Cut(manual(t), "```yaml\n")
	example, _, _ = strings.Cut(example, "```")
	cfg, err := Load(Sources{File: write(t, example)})
	if err != nil || cfg.Network.ASN != 64500 || len(cfg.Network.Routers) != 2 || cfg.Clusters.Significant != 0.005 {
		t.Errorf("got %+v, %v", cfg, err)
	}
}
