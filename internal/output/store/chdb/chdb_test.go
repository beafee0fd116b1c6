package chdb

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"
	"golang.org/x/sync/errgroup"

	"github.com/needle-bgp/needle/internal/testenv"
)

const holdVariable = "NEEDLE_TEST_HOLD_ENGINE"

// TestMain lets the test binary play another needle process.
func TestMain(m *testing.M) {
	if dir := os.Getenv(holdVariable); dir != "" {
		e, err := Start(context.Background(), dir, Options{})
		if err != nil {
			fail(err)
		}
		fmt.Println("ready")
		_, err = io.Copy(io.Discard, os.Stdin)
		fail(errors.Join(err, e.Close()))
	}
	os.Exit(m.Run())
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newDir(t *testing.T) string {
	t.Helper()
	testenv.Needs(t, "ClickHouse")
	if _, err := Library(); errors.Is(err, ErrNotInstalled) {
		testenv.Missing(t, "%v", err)
	}
	return filepath.Join(t.TempDir(), "my <store> & 'more'")
}

func start(t *testing.T, dir string, o Options) *Engine {
	t.Helper()
	e, err := Start(t.Context(), dir, o)
	must(t, err)
	t.Cleanup(func() { must(t, e.Close()) })
	return e
}

// otherProcess starts a user of the engine, and returns a function that kills it.
func otherProcess(t *testing.T, dir string) (kill func()) {
	t.Helper()
	self, err := os.Executable()
	must(t, err)
	cmd := exec.CommandContext(t.Context(), self)
	cmd.Env, cmd.Stderr = append(os.Environ(), holdVariable+"="+dir), os.Stderr
	_, err = cmd.StdinPipe()
	must(t, err)
	out, err := cmd.StdoutPipe()
	must(t, err)
	must(t, cmd.Start())
	_, err = bufio.NewReader(out).ReadString('\n')
	must(t, err)
	return func() {
		must(t, cmd.Process.Kill())
		if cmd.Wait() == nil {
			t.Fatal("the process ended by itself")
		}
	}
}

func run(t *testing.T, dsn, statement string) error {
	t.Helper()
	options, err := clickhouse.ParseDSN(dsn)
	must(t, err)
	conn, err := clickhouse.Open(options)
	must(t, err)
	defer conn.Close()
	return conn.Exec(t.Context(), statement)
}

func fill(t *testing.T, e *Engine) {
	t.Helper()
	must(t, run(t, e.WriterDSN(), "CREATE TABLE needle.t ENGINE = MergeTree ORDER BY number AS SELECT * FROM numbers(10)"))
}

const checkFilled = "SELECT throwIf(sum(number) != 45) FROM needle.t"

func waitForExit(t *testing.T, dir string) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	for (&Engine{dir: dir}).running() {
		must(t, pause(ctx))
	}
}

func TestEngineEndsWithAKilledUser(t *testing.T) {
	dir := newDir(t)
	kill := otherProcess(t, dir)
	e := start(t, dir, Options{})
	fill(t, e)
	must(t, e.Close())
	if !e.running() {
		t.Fatal("the engine stopped while another process was using it")
	}
	kill()
	waitForExit(t, dir)

	again := start(t, dir, Options{})
	must(t, run(t, again.ReaderDSN(), checkFilled))
	if again.access.WriterPassword == e.access.WriterPassword {
		t.Error("the password outlived its engine")
	}
}

func TestEngineOutlivesItsParentWhileUsed(t *testing.T) {
	dir := newDir(t)
	kill := otherProcess(t, dir)
	e := start(t, dir, Options{})
	kill()
	fill(t, e)
	must(t, run(t, e.ReaderDSN(), checkFilled))
	must(t, e.Close())
	if e.running() {
		t.Error("the engine runs on after its last user")
	}
}

func TestUsersComeAndGo(t *testing.T) {
	dir := newDir(t)
	var group errgroup.Group
	for user := range 4 {
		group.Go(func() error {
			for range 3 {
				e, err := Start(t.Context(), dir, Options{})
				if err != nil {
					return err
				}
				if err := errors.Join(run(t, e.ReaderDSN(), "SELECT 1"), e.Close()); err != nil {
					return err
				}
				time.Sleep(time.Duration(user) * 7 * time.Millisecond)
			}
			return nil
		})
	}
	must(t, group.Wait())
	waitForExit(t, dir)
}

func TestAccessIsRestricted(t *testing.T) {
	dir := newDir(t)
	e := start(t, dir, Options{HTTP: true})
	fill(t, e)
	private := filepath.Join(t.TempDir(), "private.txt")
	must(t, os.WriteFile(private, []byte("private"), 0o600))
	var requests atomic.Int32
	server := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { requests.Add(1) }))
	defer server.Close()

	outside := []string{
		"SELECT file('" + private + "')",
		"SELECT file('" + private + "', 'default')",
		"SELECT * FROM file('" + private + "', LineAsString)",
		"SELECT * FROM url('" + server.URL + "', LineAsString)",
		"CREATE TABLE needle.f (s String) ENGINE = File(LineAsString, '" + private + "')",
		"INSERT INTO FUNCTION file('" + private + "', LineAsString) SELECT 'changed'",
		"SELECT * FROM system.users",
		"SELECT * FROM system.processes",
		"SYSTEM STOP LISTEN TCP",
	}
	writes := append([]string{
		"INSERT INTO needle.t SELECT 1",
		"INSERT INTO needle.t SELECT 1 SETTINGS readonly = 0",
		"ALTER TABLE needle.t DELETE WHERE 1",
		"TRUNCATE TABLE needle.t",
		"DROP DATABASE needle",
	}, outside...)
	everything := append([]string{"SELECT 1", "SELECT * FROM needle.t", "SELECT * FROM system.tables", "SELECT * FROM system.parts"}, writes...)
	native := address(e.access.Port)
	for user, c := range map[string]struct {
		dsn     string
		refused []string
	}{
		"writer":                {e.WriterDSN(), outside},
		"reader":                {e.ReaderDSN(), writes},
		"default":               {"clickhouse://" + native, everything},
		"default, limit lifted": {"clickhouse://" + native + "?max_sessions_for_user=0", everything},
		"writer, no password":   {"clickhouse://writer@" + native, everything},
		"reader, no password":   {"clickhouse://reader@" + native, everything},
	} {
		for _, statement := range c.refused {
			if _, ok := errors.AsType[*clickhouse.Exception](run(t, c.dsn, statement)); !ok {
				t.Errorf("%s: ClickHouse did not refuse %s", user, statement)
			}
		}
	}
	for _, statement := range everything {
		response, err := http.Get("http://" + e.HTTPAddress() + "/?query=" + url.QueryEscape(statement))
		must(t, err)
		must(t, response.Body.Close())
		if response.StatusCode == http.StatusOK {
			t.Errorf("over HTTP, ClickHouse did not refuse %s", statement)
		}
	}
	must(t, run(t, e.ReaderDSN(), checkFilled))
	if n := requests.Load(); n != 0 {
		t.Errorf("the engine made %d requests", n)
	}
	for _, name := range []string{".", accessFile, configFile} {
		info, err := os.Stat(filepath.Join(dir, name))
		must(t, err)
		if info.Mode().Perm()&0o077 != 0 {
			t.Errorf("%s has mode %v", name, info.Mode())
		}
	}
}

func TestEngineSurvivesBadClients(t *testing.T) {
	e := start(t, newDir(t), Options{HTTP: true})
	fill(t, e)
	if err := run(t, e.ReaderDSN()+"_other", "SELECT 1"); err == nil {
		t.Error("signed in to a database that does not exist")
	}
	for _, port := range []int{e.access.Port, e.access.HTTPPort} {
		conn, err := net.DialTCP("tcp4", nil, &net.TCPAddr{IP: net.ParseIP(loopback), Port: port})
		must(t, err)
		_, err = conn.Write([]byte{0, 9})
		time.Sleep(100 * time.Millisecond)
		must(t, errors.Join(err, conn.SetLinger(0), conn.Close()))
	}
	must(t, run(t, e.ReaderDSN(), "SELECT sleep(0.2)"))
	must(t, run(t, e.ReaderDSN(), checkFilled))
}

func TestStartNamesABadLibrary(t *testing.T) {
	library := filepath.Join(t.TempDir(), libraryName)
	must(t, os.WriteFile(library, []byte("not a library"), 0o600))
	t.Setenv("CHDB_LIB_PATH", library)
	if _, err := Start(t.Context(), t.TempDir(), Options{}); err == nil || !strings.Contains(err.Error(), library) {
		t.Errorf("got %v, want an error that names %s", err, library)
	}
}
