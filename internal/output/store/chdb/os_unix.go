//go:build linux || darwin

package chdb

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"syscall"

	"github.com/ebitengine/purego"
)

const (
	entryPoint = "chdb_query_cmdline"

	workDir = "starting"
	gate    = "gate"
)

// serveQuery never ends, because the library listens only while a query runs.
func serveQuery(a access) string {
	query := "SELECT file('" + gate + "') FORMAT Null; "
	if a.HTTPPort != 0 {
		query += "SYSTEM START LISTEN HTTP; "
	}
	return query + "SYSTEM START LISTEN TCP; " +
		"SELECT sleepEachRow(1) FROM numbers() SETTINGS max_block_size = 1 FORMAT Null"
}

// serve runs ClickHouse until its last user leaves. It returns only on failure.
func serve(library, dir string) error {
	syscall.Umask(0o077)
	a, err := readAccess(dir)
	if err != nil {
		return err
	}
	users, err := os.Open(filepath.Join(dir, usersLock))
	if err != nil {
		return err
	}
	go exitWhenUnused(users)

	handle, err := purego.Dlopen(library, purego.RTLD_NOW|purego.RTLD_LOCAL)
	if err != nil {
		return fmt.Errorf("loading the ClickHouse library: %w", err)
	}
	var (
		run         func(argc int32, argv **byte) uintptr
		resultError func(result uintptr) string
	)
	if err := errors.Join(bind(&run, handle, entryPoint), bind(&resultError, handle, "chdb_result_error")); err != nil {
		return fmt.Errorf("%s is not a recent libchdb: %w", library, err)
	}
	if err := tolerateClientErrors(library, handle); err != nil {
		fmt.Fprintf(os.Stderr, "with %s, a failed sign-in or a reset connection may stop the engine: %v\n", library, err)
	}
	args := []string{
		"clickhouse",
		"--logger.console=1",
		"--log-level=fatal",
		"--path=" + filepath.Join(dir, "data"),
		"--config-file=" + filepath.Join(dir, configFile),
		"--listen_host=" + loopback,
		"--tcp_port=" + strconv.Itoa(a.Port),
		"--http_port=" + strconv.Itoa(a.HTTPPort),
		"--query=" + serveQuery(a),
	}
	argv, err := syscall.SlicePtrFromStrings(args)
	if err != nil {
		return err
	}
	if err := disableFileFunction(filepath.Join(dir, workDir)); err != nil {
		return err
	}
	result := run(int32(len(args)), &argv[0])
	runtime.KeepAlive(argv)
	return fmt.Errorf("ClickHouse stopped: %s", resultError(result))
}

// disableFileFunction takes away the SQL function file(), with which any user
// of the library can read any file, whatever the grants. The function resolves
// the working directory first, so it fails once that is deleted. ClickHouse
// needs the directory to start, though. It therefore waits, before it listens,
// on a named pipe that is closed only when the directory is gone.
func disableFileFunction(work string) error {
	pipe := filepath.Join(work, gate)
	if err := errors.Join(os.RemoveAll(work), os.Mkdir(work, 0o700), syscall.Mkfifo(pipe, 0o600), os.Chdir(work)); err != nil {
		return err
	}
	go func() {
		file, err := os.OpenFile(pipe, os.O_WRONLY, 0) // Blocks until ClickHouse reads.
		if err := errors.Join(err, os.RemoveAll(work)); err != nil {
			fail(err)
		}
		_ = file.Close() // Nothing was written.
	}()
	return nil
}

func bind[F any](function *F, handle uintptr, name string) error {
	address, err := purego.Dlsym(handle, name)
	if err == nil {
		purego.RegisterFunc(function, address)
	}
	return err
}

// exitWhenUnused needs no orderly shutdown: ClickHouse acknowledges an insert
// only once its part is in place, and discards unfinished merges at start.
func exitWhenUnused(users *os.File) {
	for errors.Is(syscall.Flock(int(users.Fd()), syscall.LOCK_EX), syscall.EINTR) {
		runtime.Gosched()
	}
	runtime.KeepAlive(users)
	syscall.Exit(0)
}

// tryLock returns errLocked rather than wait. Closing the file unlocks it.
func tryLock(path string, mode lockMode) (*os.File, error) {
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, err
	}
	how := syscall.LOCK_SH
	if mode == exclusive {
		how = syscall.LOCK_EX
	}
	if err := syscall.Flock(int(file.Fd()), how|syscall.LOCK_NB); err != nil {
		_ = file.Close() // Nothing was written.
		if errors.Is(err, syscall.EWOULDBLOCK) {
			return nil, errLocked
		}
		return nil, fmt.Errorf("locking %s: %w", path, err)
	}
	return file, nil
}

// ownSession keeps the terminal's Ctrl-C from the engine, so that its users can
// still store their last rows.
func ownSession() *syscall.SysProcAttr { return &syscall.SysProcAttr{Setsid: true} }
