package store

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// BenchmarkRevocation has one rule end a subscription to every user, in a gateway on the file. That takes in
// the write, the news to the watcher and the change of each radio's plan. The time for each should not grow with their number.
func BenchmarkRevocation(b *testing.B) {
	for _, size := range []int{10_000, 100_000} {
		b.Run(fmt.Sprint(size, " users"), func(b *testing.B) {
			g, _ := startBench(b, tempFile(b), true)
			rows, ids := users(size), make([]string, size)
			for i, m := range rows {
				ids[i] = m.MCID
			}
			testenv.Value(g.users.Import(b.Context(), rows, false))
			var spent time.Duration
			for range b.N {
				testenv.Must(b, g.SetPolicy(b.Context(), nil))
				for chunk := range slices.Chunk(ids, 1000) {
					testenv.Value(g.Subscribe(b.Context(), chunk, iwf.Terms{Watcher: dispatcher, Criteria: []iwf.Criterion{{Kind: iwf.KindInterval, Value: 3600}}}))
				}
				testenv.Eventually(b, "the radios have confirmed", func() bool { return int(g.provisioned.Load()) >= size })
				start := testenv.CPUTime()
				testenv.Must(b, g.SetPolicy(b.Context(), iwf.Policy{{Effect: "deny"}}))
				testenv.Must(b, g.Sync(b.Context()))
				spent += testenv.CPUTime() - start
				if held := g.Stats().Subscriptions; held != 0 {
					b.Fatalf("%d subscriptions are left", held)
				}
			}
			b.ReportMetric(float64(spent)/float64(b.N*size), "cpu-ns/user")
		})
	}
}
