package rig

import (
	"context"
	"io"
	"net"
	"net/url"
	"sync"
	"testing"

	"github.com/needle-bgp/needle/internal/testenv"
)

// Proxy stands before a server on loopback, to make it unreachable at will.
type Proxy struct {
	Addr string

	tb     testing.TB
	target string
	cut    context.CancelFunc
	// flowing is locked while the proxy hangs.
	flowing sync.RWMutex
}

// NewProxy returns a proxy that refuses connections until it is opened.
func NewProxy(tb testing.TB, target string) *Proxy {
	tb.Helper()
	return &Proxy{Addr: testenv.FreeAddr(tb), tb: tb, target: target}
}

// Open passes connections on.
func (p *Proxy) Open() {
	p.tb.Helper()
	listener, err := net.Listen("tcp", p.Addr)
	if err != nil {
		p.tb.Fatal(err)
	}
	ctx, cancel := context.WithCancel(p.tb.Context())
	p.cut = cancel
	context.AfterFunc(ctx, func() { listener.Close() })
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			go p.relay(ctx, client)
		}
	}()
}

// Cut breaks the connections of an open proxy, and refuses new ones.
func (p *Proxy) Cut() { p.cut() }

// Hang keeps connections open and accepts new ones, but passes nothing on until
// Resume is called.
func (p *Proxy) Hang() { p.flowing.Lock() }

// Resume ends a Hang.
func (p *Proxy) Resume() { p.flowing.Unlock() }

// gated is a connection whose writes wait while the proxy hangs.
type gated struct {
	io.Writer
	flowing *sync.RWMutex
}

func (g gated) Write(data []byte) (int, error) {
	g.flowing.RLock()
	w := g.Writer
	g.flowing.RUnlock()
	return w.Write(data)
}

func (p *Proxy) relay(ctx context.Context, client net.Conn) {
	defer client.Close()
	server, err := net.Dial("tcp", p.target)
	if err != nil {
		return
	}
	defer server.Close()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	pass := func(to, from net.Conn) {
		_, _ = io.Copy(gated{to, &p.flowing}, from) // either end sees the break
		cancel()
	}
	go pass(client, server)
	go pass(server, client)
	<-ctx.Done()
}

// ProxyStore returns a proxy before the server that a DSN names, and the DSN
// that goes through it.
func ProxyStore(tb testing.TB, dsn string) (*Proxy, string) {
	tb.Helper()
	u, err := url.Parse(dsn)
	if err != nil {
		tb.Fatal(err)
	}
	p := NewProxy(tb, u.Host)
	u.Host = p.Addr
	return p, u.String()
}
