//go:build unix

package h2

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"testing"

	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
)

// BenchmarkPost sends a notification's worth of octets, 16 at once for each core. The server is another process, so its CPU does not count.
func BenchmarkPost(b *testing.B) {
	address, body := nghttpd(b), make([]byte, 500)
	own, ctx := dial(b, address), b.Context()
	b.Run("own", func(b *testing.B) {
		measure(b, func() (int, error) {
			r, err := own.Do(ctx, post("/", body))
			return len(r.Body), err
		})
	})
	transport := &http.Transport{Protocols: new(http.Protocols)}
	transport.Protocols.SetUnencryptedHTTP2(true)
	defer transport.CloseIdleConnections()
	b.Run("library", func(b *testing.B) {
		measure(b, func() (int, error) {
			r, err := transport.RoundTrip(testenv.Value(http.NewRequestWithContext(ctx, http.MethodPost, "http://"+address, bytes.NewReader(body))))
			if err != nil {
				return 0, err
			}
			n, err := io.Copy(io.Discard, r.Body)
			return int(n), errors.Join(err, r.Body.Close())
		})
	})
}

func measure(b *testing.B, exchange func() (echoed int, err error)) {
	before := testenv.CPUTime()
	b.SetParallelism(16)
	b.RunParallel(func(pb *testing.PB) {
		for pb.Next() {
			if n, err := exchange(); n == 0 || err != nil {
				b.Errorf("%d octets came back, %v", n, err)
				return
			}
		}
	})
	b.ReportMetric(float64(testenv.CPUTime()-before)/float64(b.N), "cpu-ns/op")
}
