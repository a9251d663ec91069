package faults

import (
	"io"
	"net"
	"strings"
	"sync"
	"testing"

	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
)

// path is one node's network to the Redis servers and sentinels. While it is split, no connection
// is refused or closed: what is sent waits, and arrives once it is mended, as TCP would have it.
type path struct {
	// ports turns the port of each server into that of its end of the path.
	ports *strings.Replacer

	mu sync.Mutex
	// whole is closed unless the path is split.
	whole chan struct{}
}

func newPath(t *testing.T, servers []*testenv.Redis) *path {
	t.Helper()
	p := &path{whole: make(chan struct{})}
	close(p.whole)
	port := func(address string) string { return address[strings.LastIndex(address, ":")+1:] }
	var pairs []string
	var listeners []net.Listener
	for _, server := range servers {
		listener := testenv.Value(net.Listen("tcp", "127.0.0.1:0"))
		from, to := port(server.Addr), port(listener.Addr().String())
		if len(from) != len(to) {
			t.Fatalf("port %s cannot stand for %s in a sentinel's reply", to, from)
		}
		pairs, listeners = append(pairs, from, to), append(listeners, listener)
	}
	p.ports = strings.NewReplacer(pairs...)
	var running sync.WaitGroup
	for i, listener := range listeners {
		// A sentinel names the servers, and would lead the node round the path.
		redirect := strings.Contains(servers[i].Do("INFO", "server"), "redis_mode:sentinel")
		running.Go(func() {
			for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
				running.Go(func() { p.carry(t, near, servers[i].Addr, redirect) })
			}
		})
	}
	t.Cleanup(func() {
		for _, listener := range listeners {
			listener.Close()
		}
		running.Wait()
	})
	return p
}

func (p *path) split() (mend func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	whole := make(chan struct{})
	p.whole = whole
	return func() { close(whole) }
}

func (p *path) awaitWhole(t *testing.T) {
	p.mu.Lock()
	whole := p.whole
	p.mu.Unlock()
	select {
	case <-whole:
	case <-t.Context().Done():
	}
}

func (p *path) carry(t *testing.T, near net.Conn, server string, redirect bool) {
	defer near.Close()
	p.awaitWhole(t)
	far, err := net.Dial("tcp", server)
	if err != nil {
		return
	}
	pass := func(to io.WriteCloser, from io.Reader, redirect bool) {
		defer to.Close()
		for buffer := make([]byte, 32<<10); ; {
			n, err := from.Read(buffer)
			p.awaitWhole(t)
			data := buffer[:n]
			if redirect {
				data = []byte(p.ports.Replace(string(data)))
			}
			if _, failure := to.Write(data); failure != nil || err != nil {
				return
			}
		}
	}
	var back sync.WaitGroup
	back.Go(func() { pass(near, far, redirect) })
	pass(far, near, false)
	back.Wait()
}
