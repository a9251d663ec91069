package faults

import (
	"io"
	"net"
	"sync"
	"testing"

	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
)

// wire carries TCP connections to the first of its far ends that answers, unless it is cut.
type wire struct {
	address string

	mu    sync.Mutex
	down  bool
	conns map[net.Conn]bool
}

func newWire(t *testing.T, ends ...string) *wire {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	testenv.Must(t, err)
	w := &wire{address: listener.Addr().String(), conns: map[net.Conn]bool{}}
	var running sync.WaitGroup
	running.Go(func() {
		for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
			running.Go(func() { w.carry(near, ends) })
		}
	})
	t.Cleanup(func() {
		listener.Close()
		w.cut()
		running.Wait()
	})
	return w
}

func (w *wire) carry(near net.Conn, ends []string) {
	defer near.Close()
	if !w.admit(near) {
		return
	}
	for _, end := range ends {
		far, err := net.Dial("tcp", end)
		if err != nil {
			continue
		}
		var back sync.WaitGroup
		back.Go(func() {
			_, _ = io.Copy(near, far) // Any end of the connection is as good as another.
			near.Close()
		})
		_, _ = io.Copy(far, near)
		far.Close()
		back.Wait()
		return
	}
}

func (w *wire) admit(c net.Conn) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.conns[c] = true
	return !w.down
}

func (w *wire) cut() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.down = true
	for c := range w.conns {
		c.Close()
	}
	clear(w.conns)
}

func (w *wire) mend() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.down = false
}
