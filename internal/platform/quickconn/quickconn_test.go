package quickconn

import (
	"errors"
	"net"
	"runtime"
	"syscall"
	"testing"

	"golang.org/x/net/nettest"
)

func pair() (near, far net.Conn, stop func(), err error) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, nil, nil, err
	}
	defer l.Close()
	if near, err = net.Dial("tcp", l.Addr().String()); err != nil {
		return nil, nil, nil, err
	}
	if far, err = (Listener{l}).Accept(); err != nil {
		return nil, nil, nil, errors.Join(err, near.Close())
	}
	return near, far, func() { near.Close(); far.Close() }, nil
}

// The suite is the Go project's own, for whatever claims to be a net.Conn.
func TestItBehavesAsAConnection(t *testing.T) {
	nettest.TestConn(t, func() (net.Conn, net.Conn, func(), error) {
		near, far, stop, err := pair()
		return Wrap(near), far, stop, err
	})
}

func TestErrorsReadAsThoseOfTheNetPackage(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux's connections are wrapped")
	}
	near, far, stop, err := pair()
	if err != nil {
		t.Fatal(err)
	}
	defer stop()
	if err := errors.Join(near.(*net.TCPConn).SetLinger(0), near.Close()); err != nil {
		t.Fatal(err)
	}
	want := "read tcp " + far.LocalAddr().String() + "->" + far.RemoteAddr().String() + ": read: connection reset by peer"
	if _, err := far.Read(make([]byte, 1)); !errors.Is(err, syscall.ECONNRESET) || err.Error() != want {
		t.Errorf("after a reset: %v", err)
	}
	far.Close()
	if _, err := far.Write([]byte{0}); !errors.Is(err, net.ErrClosed) {
		t.Errorf("after Close: %v", err)
	}
}
