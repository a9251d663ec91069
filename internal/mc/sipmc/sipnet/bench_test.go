//go:build unix

package sipnet

import (
	"bytes"
	"context"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/emiago/sipgo"
	"github.com/emiago/sipgo/sip"

	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
)

// These benchmarks are why this package exists beside sipgo. Each changes one end of a MESSAGE
// transaction on loopback. The other end is sipnet in both, and cpu-ns/op includes it.

var reportBody = bytes.Repeat([]byte("x"), 600)

// inFlight is like a peer's window.
const inFlight = 32

func measure(b *testing.B, send func() (status int, _ error)) {
	var senders sync.WaitGroup
	var sent atomic.Int64
	testenv.Value(send()) // it connects
	b.ReportAllocs()
	b.ResetTimer()
	start := testenv.CPUTime()
	for range inFlight {
		senders.Go(func() {
			for n := sent.Add(1); n <= int64(b.N); n = sent.Add(1) {
				if status, err := send(); status != 200 {
					b.Error(status, err)
					return
				}
			}
		})
	}
	senders.Wait()
	b.ReportMetric(float64(testenv.CPUTime()-start)/float64(b.N), "cpu-ns/op")
}

func measureLink(b *testing.B, to Address) {
	link := listen(b, to.Transport, accept).Link(to)
	measure(b, func() (int, error) {
		m := message(alice)
		m.Body = reportBody
		response, err := link.Send(context.Background(), m)
		return response.Status, err
	})
}

func newAgent(b *testing.B) *sipgo.UserAgent {
	sip.SetDefaultLogger(slog.New(slog.DiscardHandler))
	agent := testenv.Value(sipgo.NewUA())
	b.Cleanup(func() { agent.Close() })
	return agent
}

func BenchmarkSend(b *testing.B) {
	for _, transport := range []string{TCP, UDP} {
		b.Run(transport+"/sipnet", func(b *testing.B) { measureLink(b, listen(b, transport, accept).Addresses()[0]) })
		b.Run(transport+"/sipgo", func(b *testing.B) {
			to := listen(b, transport, accept).Addresses()[0]
			client := testenv.Value(sipgo.NewClient(newAgent(b), sipgo.WithClientHostname(loopback)))
			measure(b, func() (int, error) {
				r := sip.NewRequest(sip.MESSAGE, sip.Uri{Scheme: "sip", User: "core", Host: to.Host, Port: int(to.Port)})
				r.SetTransport(sip.NetworkToUpper(transport))
				r.AppendHeader(new(sip.ContentTypeHeader("text/plain")))
				r.SetBody(reportBody)
				response, err := client.Do(context.Background(), r)
				if err != nil {
					return 0, err
				}
				return response.StatusCode, nil
			})
		})
	}
}

func BenchmarkServe(b *testing.B) {
	for _, transport := range []string{TCP, UDP} {
		b.Run(transport+"/sipnet", func(b *testing.B) { measureLink(b, listen(b, transport, accept).Addresses()[0]) })
		b.Run(transport+"/sipgo", func(b *testing.B) {
			server := testenv.Value(sipgo.NewServer(newAgent(b)))
			server.OnMessage(func(r *sip.Request, tx sip.ServerTransaction) {
				_ = tx.Respond(sip.NewResponseFromRequest(r, 200, "OK", nil)) // the sender sees a failure
			})
			if transport == UDP {
				conn := testenv.Value(net.ListenPacket(UDP, loopback+":0"))
				defer conn.Close()
				go server.ServeUDP(conn) //nolint:errcheck // it ends at Close
				measureLink(b, addressAt(UDP, addrPort(conn.LocalAddr())))
				return
			}
			l := testenv.Value(net.Listen(TCP, loopback+":0"))
			defer l.Close()
			go server.ServeTCP(l) //nolint:errcheck // it ends at Close
			measureLink(b, addressAt(TCP, addrPort(l.Addr())))
		})
	}
}
