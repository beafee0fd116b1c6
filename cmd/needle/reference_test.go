package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestConfigCheckReadsOrganisationsAndDumps(t *testing.T) {
	dir := t.TempDir()
	write := func(name, text string) string {
		path := filepath.Join(dir, name)
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		return path
	}
	settings := write("needle.yml", "as_org: orgs\nirr: [a.db, b.db]\n")
	write("orgs", `{"asn":"64500","organizationId":"A"}`)
	write("a.db", "route: 192.0.2.0/24\norigin: AS64500\n\nroute: 192.0.2.1/24\norigin: AS64500\n")
	write("b.db", "route6: 2001:db8::/32\norigin: AS64500\n")
	stdout, stderr, code := invoke(t, "config", "check", settings)
	if code != 0 || !strings.Contains(stdout, "ASes with an organisation: 1\n") || !strings.Contains(stdout, "IRR route objects: 2\n") {
		t.Errorf("exit code %d: %s%s", code, stdout, stderr)
	}
	if !strings.Contains(stderr, `a.db objects=1 first="line 4: `) {
		t.Errorf("the skipped object is not counted: %s", stderr)
	}
	for _, name := range []string{"b.db", "orgs"} {
		path := write(name, "<html>Not Found</html>")
		if _, stderr, code := invoke(t, "config", "check", settings); code != 2 || !strings.Contains(stderr, path+": ") {
			t.Errorf("a page in place of %s gives exit code %d: %s", name, code, stderr)
		}
	}
}
