//go:build !linux

package kafkatest

import "syscall"

// diesWithThread has no equal here: a killed test leaves its broker running.
func diesWithThread() *syscall.SysProcAttr { return nil }
