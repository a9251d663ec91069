package quickconn

import (
	"io"
	"net"
	"os"
	"os/exec"
	"testing"
	"time"

	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
)

// peerVariable makes the test binary the other end of BenchmarkEcho. That is a
// process of its own, so that the one measured is idle between two frames.
const (
	peerVariable = "QUICKCONN_PEER"
	frameSize    = 256
)

func TestMain(m *testing.M) {
	if address := os.Getenv(peerVariable); address != "" {
		askEachMillisecond(address)
		return
	}
	os.Exit(m.Run())
}

// askEachMillisecond runs until the connection ends.
func askEachMillisecond(address string) {
	c, err := net.Dial("tcp", address)
	for frame := make([]byte, frameSize); err == nil; time.Sleep(time.Millisecond) {
		if _, err = c.Write(frame); err == nil {
			_, err = io.ReadFull(c, frame)
		}
	}
}

// BenchmarkEcho is the reason for this package. Compare cpu-ns/op: the time is the peer's pace.
func BenchmarkEcho(b *testing.B) {
	b.Run("own", func(b *testing.B) { echo(b, Wrap) })
	b.Run("library", func(b *testing.B) { echo(b, func(c net.Conn) net.Conn { return c }) })
}

func echo(b *testing.B, wrap func(net.Conn) net.Conn) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	testenv.Must(b, err)
	defer l.Close()
	peer := exec.CommandContext(b.Context(), os.Args[0])
	peer.Env = append(os.Environ(), peerVariable+"="+l.Addr().String())
	testenv.Must(b, peer.Start())
	accepted, err := l.Accept()
	testenv.Must(b, err)
	c, frame, before := wrap(accepted), make([]byte, frameSize), testenv.CPUTime()
	for b.Loop() {
		if _, err := io.ReadFull(c, frame); err != nil {
			b.Fatal(err)
		}
		if _, err := c.Write(frame); err != nil {
			b.Fatal(err)
		}
	}
	b.ReportMetric(float64(testenv.CPUTime()-before)/float64(b.N), "cpu-ns/op")
	testenv.Must(b, c.Close())
	testenv.Must(b, peer.Wait())
}
