package iwf_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// watchedFleet returns a gateway in which a sink that is told nothing watches so many radios.
func watchedFleet(b *testing.B, size int) *iwf.Gateway {
	ctx, users := context.Background(), idmap.New()
	rows := make([]idmap.Mapping, size)
	for i := range rows {
		rows[i] = idmap.Mapping{MCID: idOf(idmap.ISSI(i + 1)), ISSI: idmap.ISSI(i + 1), Profile: "listen"}
	}
	testenv.Value(users.Import(ctx, rows, false))
	g := iwf.New(iwf.Options{Directory: users, Store: &iwf.MemoryStore{}, Config: iwf.Config{Limits: iwf.Limits{ReportsPerRadio: 1e6}}})
	g.SetSource(idmap.HomeTETRA, &radios{g: g})
	g.SetSink("lms", nil, iwf.SinkOptions{Side: idmap.HomeMC})
	testenv.Must(b, g.Start(ctx))
	for first := 1; first <= size; first += 1000 {
		var ids []string
		for issi := first; issi < first+1000; issi++ {
			ids = append(ids, idOf(idmap.ISSI(issi)))
		}
		testenv.Value(g.Subscribe(ctx, ids, iwf.Terms{Watcher: alice, Criteria: []iwf.Criterion{every(30)}}))
	}
	return g
}

func BenchmarkRevocation(b *testing.B) {
	for _, size := range []int{10_000, 100_000} {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			for range b.N {
				b.StopTimer()
				g := watchedFleet(b, size)
				b.StartTimer()
				testenv.Must(b, g.SetPolicy(context.Background(), denyAlice))
				b.StopTimer()
				if left := g.Stats().Subscriptions; left != 0 {
					b.Fatalf("%d subscriptions are left", left)
				}
				testenv.Must(b, g.Close(context.Background()))
			}
			b.ReportMetric(float64(b.Elapsed())/float64(b.N*size), "ns/subscription")
		})
	}
}

// Runs with and without Prefetch take turns, so that both meet the same machine.
func BenchmarkPrefetch(b *testing.B) {
	const size = 1_000_000
	g, random := watchedFleet(b, size), rand.New(rand.NewPCG(1, 2))
	var spent [2]time.Duration
	var issis [32]idmap.ISSI
	for b.Loop() {
		for turn := range spent {
			for i := range issis {
				issis[i] = idmap.ISSI(1 + random.IntN(size))
			}
			start := time.Now()
			if turn == 1 {
				g.Prefetch(issis[:])
			}
			for _, issi := range issis {
				g.Receive(message(issi, iwf.ReasonInterval, oslo))
			}
			spent[turn] += time.Since(start)
		}
	}
	b.ReportMetric(float64(spent[0])/float64(b.N*len(issis)), "ns/report-plain")
	b.ReportMetric(float64(spent[1])/float64(b.N*len(issis)), "ns/report-prefetched")
	testenv.Must(b, g.Close(context.Background()))
}
