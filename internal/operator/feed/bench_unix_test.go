//go:build unix

package feed

import (
	"io"
	"net"
	"testing"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// BenchmarkFeeds takes turns at a round of reports with no feed, with one that is down, and with each type.
// It gives this process's CPU time for each report, from Gateway.Receive until the receiver has it.
func BenchmarkFeeds(b *testing.B) {
	const first, radios = 100_000, 20_000
	port := testenv.Value(net.Listen("tcp", "127.0.0.1:0"))
	defer port.Close()
	go func() {
		if c, err := port.Accept(); err == nil {
			_, _ = io.Copy(io.Discard, c) // until the feed closes
			c.Close()
		}
	}()
	rigs := map[string]*rig{
		"none": start(b), "down": start(b, Config{Type: TypeCoT, Address: "tcp://" + freeAddress()}),
		"cot":  start(b, Config{Type: TypeCoT, Address: "tcp://" + port.Addr().String()}),
		"mqtt": start(b, Config{Type: TypeMQTT, Address: "tcp://" + testenv.StartMosquitto(b).Addr}),
	}
	round := func(name string) time.Duration {
		r, began := rigs[name], testenv.CPUTime()
		for i := range idmap.ISSI(radios) {
			r.report(first+i, iwf.ReasonInterval)
		}
		testenv.Eventually(b, "all are sent", func() bool {
			return name == "none" || name == "down" || r.gateway.Stats().Sinks[0].QueuedPositions == 0
		})
		return testenv.CPUTime() - began
	}
	for name, r := range rigs {
		testenv.Value(r.directory.CreateRange(b.Context(), idmap.Range{First: first, Last: first + radios, Template: "sip:{issi}@tetra.example.org"}))
		round(name)
	}
	spent := map[string]time.Duration{}
	for b.Loop() {
		for name := range rigs {
			spent[name] += round(name)
		}
	}
	for name, total := range spent {
		b.ReportMetric(float64(total.Microseconds())/float64(b.N*radios), name+"-µs/report")
	}
}
