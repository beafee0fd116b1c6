package kafkatest

import "syscall"

// diesWithThread has the kernel kill a child when the thread that started it
// ends, even if the test process is itself killed.
func diesWithThread() *syscall.SysProcAttr { return &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL} }
