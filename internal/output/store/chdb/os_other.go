//go:build !linux && !darwin

package chdb

import (
	"errors"
	"os"
	"syscall"
)

var errPlatform = errors.New("the embedded engine needs Linux or macOS; set store.dsn to use a ClickHouse server")

func serve(string, string) error { return errPlatform }

func tryLock(string, lockMode) (*os.File, error) { return nil, errPlatform }

func ownSession() *syscall.SysProcAttr { return nil }
