package testenv

import (
	"fmt"
	"math/rand/v2"
	"net"
	"sync"
	"testing"
)

var takenAddrs sync.Map

// FreeAddr returns a loopback address for another process to listen on, and
// never the same one twice. The port is below those that the kernel hands out,
// so no outgoing connection takes it while that process is down.
func FreeAddr(tb testing.TB) string {
	tb.Helper()
	for range 1000 {
		addr := fmt.Sprintf("127.0.0.1:%d", 10000+rand.N(22000))
		if _, taken := takenAddrs.LoadOrStore(addr, true); taken {
			continue
		}
		if listener, err := net.Listen("tcp", addr); err == nil && listener.Close() == nil {
			return addr
		}
	}
	tb.Fatal("found no free port on 127.0.0.1")
	return ""
}
