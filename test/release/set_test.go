package release

import (
	"bytes"
	"encoding/gob"
	"flag"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/klauspost/compress/zstd"

	"github.com/needle-bgp/needle/internal/testenv"
	"github.com/needle-bgp/needle/test/rig"
)

var (
	source = flag.String("release.source", "", "the `folder` with a release's code, and its binary in bin/needle")
	name   = flag.String("release.name", "", "the `name` to save that release's set under")
)

// TestWriteSet is what make release-set runs.
func TestWriteSet(t *testing.T) {
	if *source == "" || *name == "" {
		t.Skip("only make release-set writes a set")
	}
	dir := filepath.Join("testdata", *name)
	if _, err := os.Stat(dir); err == nil {
		t.Fatalf("%s exists, and a saved set must not change; remove it only if it was never committed", dir)
	}
	for part, write := range map[string]func(*testing.T, set, needle){
		"api": writeAPI, "commands": writeCommands, "settings": writeSettings, "states": writeStateNames, "store": writeStore,
		"live": writeLive, "kafka": writeKafka, "seismograph": writeProfile, "repair": writeRepair, "probe": writeBuffer, "isp": writeISP,
	} {
		t.Run(part, func(t *testing.T) {
			t.Parallel()
			write(t, set{t, dir}, newNeedle(t, filepath.Join(*source, "bin", "needle")))
		})
	}
}

// forEachSet runs a check against every release.
func forEachSet(t *testing.T, check func(*testing.T, set)) {
	t.Helper()
	t.Parallel()
	entries, err := os.ReadDir("testdata")
	must(t, err)
	if len(entries) == 0 {
		t.Fatal("testdata has no set")
	}
	for _, entry := range entries {
		t.Run(entry.Name(), func(t *testing.T) { check(t, set{t, filepath.Join("testdata", entry.Name())}) })
	}
}

// needle is a binary, released or today's, with a data folder of its own.
type needle struct {
	*rig.System
	dir string
}

func newNeedle(t *testing.T, binary string) needle {
	dir := t.TempDir()
	return needle{&rig.System{TB: t, Binary: binary, Env: []string{"NEEDLE_STORE_DIR=" + dir, "NEEDLE_RECEIVER=release"}}, dir}
}

func today(t *testing.T) needle { return newNeedle(t, testenv.Binary(t)) }

// configure gives every later command a file of settings.
func (n needle) configure(yaml string) {
	n.Env = append(n.Env, "NEEDLE_CONFIG="+n.file("needle.yml", yaml))
}

// file writes a file into the data folder, and returns its path.
func (n needle) file(name, text string) string {
	path := filepath.Join(n.dir, name)
	writeFile(n.TB, path, []byte(text))
	return path
}

// set is one release's folder. Files whose names end in .zst are compressed.
type set struct {
	t   *testing.T
	dir string
}

func (s set) write(name string, data []byte) {
	s.t.Helper()
	if strings.HasSuffix(name, ".zst") {
		encoder, err := zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedBestCompression))
		must(s.t, err)
		data = encoder.EncodeAll(data, nil)
	}
	writeFile(s.t, filepath.Join(s.dir, name), data)
}

func (s set) read(name string) []byte {
	s.t.Helper()
	data := readFile(s.t, filepath.Join(s.dir, name))
	if strings.HasSuffix(name, ".zst") {
		decoder, err := zstd.NewReader(nil)
		must(s.t, err)
		defer decoder.Close()
		data, err = decoder.DecodeAll(data, nil)
		must(s.t, err)
	}
	return data
}

func writeGob[V any](s set, name string, value V) {
	s.t.Helper()
	var data bytes.Buffer
	must(s.t, gob.NewEncoder(&data).Encode(value))
	s.write(name+".gob.zst", data.Bytes())
}

func readGob[V any](s set, name string) (value V) {
	s.t.Helper()
	must(s.t, gob.NewDecoder(bytes.NewReader(s.read(name+".gob.zst"))).Decode(&value))
	return value
}

// keep copies files from a data folder into a folder of the set.
func (s set) keep(folder, from string, names ...string) {
	s.t.Helper()
	for _, name := range names {
		s.write(filepath.Join(folder, name), readFile(s.t, filepath.Join(from, name)))
	}
}

// restore copies a folder of the set, so that needle may change its files.
func (s set) restore(folder, to string) {
	s.t.Helper()
	must(s.t, os.CopyFS(to, os.DirFS(filepath.Join(s.dir, folder))))
}

func (s set) writeList(name string, items []string) {
	s.t.Helper()
	if len(items) == 0 {
		s.t.Fatalf("found nothing for %s", name)
	}
	s.write(name, []byte(strings.Join(slices.Compact(slices.Sorted(slices.Values(items))), "\n")+"\n"))
}

func (s set) list(name string) []string {
	s.t.Helper()
	return strings.Split(strings.TrimSpace(string(s.read(name))), "\n")
}

// missing returns the items of a saved list that today's lacks.
func (s set) missing(name string, items []string) []string {
	s.t.Helper()
	return slices.DeleteFunc(s.list(name), func(item string) bool { return slices.Contains(items, item) })
}

// requireAll fails for each item of a saved list that today's lacks.
func (s set) requireAll(name string, items []string) {
	s.t.Helper()
	for _, item := range s.missing(name, items) {
		s.t.Errorf("%s: %q was released, and is gone", name, item)
	}
}

func readFile(tb testing.TB, path string) []byte {
	tb.Helper()
	data, err := os.ReadFile(path)
	must(tb, err)
	return data
}

func writeFile(tb testing.TB, path string, data []byte) {
	tb.Helper()
	must(tb, os.MkdirAll(filepath.Dir(path), 0o755))
	must(tb, os.WriteFile(path, data, 0o644))
}

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}
