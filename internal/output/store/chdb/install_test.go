package chdb

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"crypto/sha512"
	"encoding/base64"
	"errors"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/fstest"
)

func TestInstall(t *testing.T) {
	var archive bytes.Buffer
	zipped := gzip.NewWriter(&archive)
	members := tar.NewWriter(zipped)
	must(t, members.AddFS(fstest.MapFS{"package/index.js": {}, "package/libchdb.so": {Data: []byte("library")}}))
	must(t, errors.Join(members.Close(), zipped.Close()))
	digest := sha512.Sum512(archive.Bytes())
	r := release{"lib-test", base64.StdEncoding.EncodeToString(digest[:])}

	const path = "/@chdb/lib-test/-/lib-test-" + Version + ".tgz"
	registry := httptest.NewServer(http.FileServerFS(fstest.MapFS{
		"good" + path: {Data: archive.Bytes()},
		"cut" + path:  {Data: archive.Bytes()[:20]},
	}))
	defer registry.Close()
	file := filepath.Join(t.TempDir(), "package.tgz")
	must(t, os.WriteFile(file, archive.Bytes(), 0o600))

	for name, c := range map[string]struct{ registry, from, wantErr string }{
		"registry":     {registry: "/good/"},
		"file":         {registry: "/none", from: file},
		"wrong digest": {registry: "/cut", wantErr: "SHA-512"},
		"refused":      {registry: "/none", wantErr: "404"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Setenv("HOME", t.TempDir())
			t.Setenv("XDG_CACHE_HOME", "")
			t.Setenv("CHDB_LIB_PATH", "")
			t.Setenv("npm_config_registry", strings.Replace(registry.URL, "//", "//me:secret@", 1)+c.registry)
			path, err := r.install(t.Context(), c.from)
			left, _ := os.ReadDir(filepath.Dir(path))
			if c.wantErr != "" {
				if err == nil || !strings.Contains(err.Error(), c.wantErr) || strings.Contains(err.Error(), "secret") || len(left) > 0 {
					t.Errorf("got %v and files %v, want an error with %q, no password and no files", err, left, c.wantErr)
				}
				if _, err := Start(t.Context(), t.TempDir(), Options{}); !errors.Is(err, ErrNotInstalled) {
					t.Errorf("Start: got %v, want ErrNotInstalled", err)
				}
				return
			}
			must(t, err)
			found, err := Library()
			must(t, err)
			if content, _ := os.ReadFile(found); string(content) != "library" || len(left) != 1 {
				t.Errorf("installed %q among %v", content, left)
			}
		})
	}
}
