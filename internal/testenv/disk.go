package testenv

import (
	"bufio"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

// Disk is a small file system of a test's own, which the test can fill.
type Disk struct {
	Dir string
	tb  testing.TB
}

// NewDisk mounts a tmpfs of size bytes. The mount is in the namespace of a process
// that ends with the test, so it needs no root and nothing is left behind.
func NewDisk(tb testing.TB, size int) *Disk {
	tb.Helper()
	dir := tb.TempDir()
	holder := exec.Command(Tool(tb, "unshare"), "--map-root-user", "--mount",
		"sh", "-c", `mount -t tmpfs -o "size=$1" tmpfs "$0" && echo mounted && exec cat`, dir, fmt.Sprint(size))
	var complaint strings.Builder
	holder.Stderr = &complaint
	input, inErr := holder.StdinPipe()
	output, outErr := holder.StdoutPipe()
	if err := errors.Join(inErr, outErr, holder.Start()); err != nil {
		tb.Fatal(err)
	}
	unmount := func() error { return errors.Join(input.Close(), holder.Wait()) }
	if _, err := bufio.NewReader(output).ReadString('\n'); err != nil {
		err = unmount()
		Missing(tb, "needs to mount a tmpfs in a user namespace: %v: %s", err, complaint.String())
	}
	tb.Cleanup(func() {
		if err := unmount(); err != nil {
			tb.Error(err)
		}
	})
	return &Disk{Dir: fmt.Sprintf("/proc/%d/root%s", holder.Process.Pid, dir), tb: tb}
}

func (d *Disk) filler() string { return filepath.Join(d.Dir, "filler") }

// Fill takes all the room that is left.
func (d *Disk) Fill() {
	d.tb.Helper()
	file, err := os.OpenFile(d.filler(), os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
	if err != nil {
		d.tb.Fatal(err)
	}
	defer file.Close()
	for block := make([]byte, 1<<16); err == nil; {
		_, err = file.Write(block)
	}
	if !errors.Is(err, syscall.ENOSPC) {
		d.tb.Fatal(err)
	}
}

// Free gives back the room that Fill took.
func (d *Disk) Free() {
	d.tb.Helper()
	if err := os.Remove(d.filler()); err != nil {
		d.tb.Fatal(err)
	}
}
