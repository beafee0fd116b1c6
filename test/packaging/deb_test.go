package packaging

import (
	"errors"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"github.com/needle-bgp/needle/internal/app/ops"
	"github.com/needle-bgp/needle/internal/testenv"
	"github.com/needle-bgp/needle/test/rig"
)

// system is the root of a scratch Debian system.
type system string

func (s system) path(name string) string { return filepath.Join(string(s), name) }

// rebase points the package's absolute paths into the system.
func (s system) rebase(text string) string {
	return regexp.MustCompile(`/(usr/bin|etc|var/lib)/needle\b`).ReplaceAllString(text, string(s)+"$0")
}

// dpkg runs the package's scripts too, which it points at the system by DPKG_ROOT.
func (s system) dpkg(t *testing.T, args ...string) string {
	t.Helper()
	return run(t, "dpkg", append([]string{
		"--root", string(s), "--log", s.path("dpkg.log"), "--force-script-chrootless", "--force-depends", "--force-bad-path",
	}, args...)...)
}

// commands returns the unit's command lines for a key such as ExecStart.
func (s system) commands(t *testing.T, key string) (commands [][]string) {
	for line := range strings.Lines(s.unit(t)) {
		if command, ok := strings.CutPrefix(line, key+"="); ok {
			commands = append(commands, strings.Fields(command))
		}
	}
	return commands
}

func (s system) unit(t *testing.T) string {
	return s.rebase(read(t, s.path("usr/lib/systemd/system/needle.service")))
}

func buildDeb(t *testing.T, binary, version string) string {
	t.Helper()
	testenv.Tool(t, "dpkg-deb")
	out := t.TempDir()
	rig.Start(t, []string{"DPKG_DEB_COMPRESSOR_TYPE=none"},
		filepath.Join(testenv.Root(t), "packaging/deb"), binary, binary, runtime.GOARCH, version, out).Succeed()
	return filepath.Join(out, "needle_"+strings.ReplaceAll(version, "-", "~")+"_"+runtime.GOARCH+".deb")
}

func testDeb(t *testing.T, m machine) {
	s, deb := system(filepath.Join(m.dir, "root")), buildDeb(t, m.binary, "1.0.0-rc1")
	run(t, "install", "-d", s.path("var/lib/dpkg"), s.path("etc"))
	installs := os.Getuid() == 0
	if installs {
		testenv.Tool(t, "systemd-sysusers")
		s.dpkg(t, "--install", deb)
	} else {
		run(t, "dpkg-deb", "--extract", deb, string(s))
		must(t, os.Mkdir(s.path("var/lib/needle"), 0o700))
	}
	for _, link := range regexp.MustCompile(`\]\(([^)#:]+)[)#]`).FindAllStringSubmatch(read(t, s.path("usr/share/doc/needle/README.md")), -1) {
		if _, err := os.Stat(s.path("usr/share/doc/needle/" + link[1])); err != nil {
			t.Errorf("the README links to a file that is not shipped: %v", err)
		}
	}
	config := s.path("etc/needle/needle.yml")
	settings := s.rebase(read(t, config))
	must(t, os.WriteFile(config, []byte(settings), 0o600))

	listen := testenv.FreeAddr(t)
	u := user{m, s.path("var/lib/needle"), []string{"NEEDLE_HTTP_LISTEN=" + listen}}
	needle := []string{s.path("usr/bin/needle"), "--config", config}

	t.Run("the unit's commands", func(t *testing.T) {
		service := u.start(t, s.commands(t, "ExecStart")[0]...)
		rig.Eventually(t, func() error {
			if !service.Running() {
				t.Fatal("the service has exited")
			}
			return ops.Probe(t.Context(), listen)
		})
		u.analyze(t, needle...)
		u.start(t, s.commands(t, "ExecReload")[0]...).Succeed()
		service.Signal(syscall.SIGHUP)
		rig.Eventually(t, func() error {
			if !strings.Contains(service.Output(), "reloaded") {
				return errors.New("the service has not reloaded")
			}
			return nil
		})
		service.Stop()
	})
	t.Run("a backup", func(t *testing.T) {
		archive := filepath.Join(t.TempDir(), "backup.tar")
		run(t, "tar", "-C", u.home, "-cf", archive, ".")
		run(t, "find", u.home, "-mindepth", "1", "-delete")
		run(t, "tar", "-C", u.home, "-xf", archive)
		u.query(t, needle...)
	})
	t.Run("systemd accepts the unit", func(t *testing.T) {
		analyze, unit := testenv.Tool(t, "systemd-analyze"), filepath.Join(t.TempDir(), "needle.service")
		must(t, os.WriteFile(unit, []byte(s.unit(t)), 0o600))
		// An unknown key is only a warning.
		if out := run(t, analyze, "verify", "--man=no", unit); strings.Contains(out, "needle.service:") {
			t.Error(out)
		}
		run(t, analyze, "security", "--offline=true", "--threshold=20", unit)
	})
	t.Run("the examples in the settings are valid", func(t *testing.T) {
		dir := t.TempDir()
		_, examples, _ := strings.Cut(settings, "\nstore:")
		for name, text := range map[string]string{
			"needle.yml":          regexp.MustCompile(`(?m)^#(\w|  )`).ReplaceAllString("store:"+examples, "$1"),
			"prefixes.yml":        "192.0.2.0/24: {asn: 64500}",
			"clickhouse-password": "secret",
			"slack-url":           "https://hooks.example.net/needle",
		} {
			must(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
		}
		if plan := run(t, m.binary, "config", "check", filepath.Join(dir, "needle.yml")); !strings.Contains(plan, "11019") {
			t.Errorf("the examples are not in use:\n%s", plan)
		}
	})
	t.Run("an upgrade keeps the settings, and a purge the data", func(t *testing.T) {
		if !installs {
			testenv.Missing(t, "needs root")
		}
		if out := s.dpkg(t, "--install", buildDeb(t, m.binary, "1.0.0")); strings.Contains(out, "downgrading") || read(t, config) != settings {
			t.Errorf("the upgrade went back, or replaced the settings:\n%s", out)
		}
		s.dpkg(t, "--purge", "needle")
		for path, stays := range map[string]bool{needle[0]: false, config: false, filepath.Join(u.home, "clickhouse"): true} {
			if _, err := os.Stat(path); (err == nil) != stays {
				t.Errorf("after a purge, %s: %v", path, err)
			}
		}
	})
}
