package store

import (
	"bytes"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// Otherwise the partition's positions and events would be dropped, as those of radios with no mapping.
func TestARestoredPartitionIsNotLoadedBeforeItsMappings(t *testing.T) {
	source := open(t, tempFile(t))
	testenv.Must(t, errors.Join(source.create(1), source.save(1, put("k", "v"))))
	c := Config{URL: testenv.StartRedis(t).URL()}
	n, loaded := open(t, c), make(chan bool, 1)
	// The node is slow to follow the mappings, as when there are many.
	testenv.Must(t, n.mappings.inTurn(t.Context(), func() error {
		testenv.Value(RestoreInto(t.Context(), c, bytes.NewReader(source.backup())))
		go func() {
			mapped := false
			err := n.LoadPartition(t.Context(), 1, func(iwf.Record) error {
				_, mapped = n.users.ByISSI(1)
				return nil
			})
			loaded <- mapped && err == nil
		}()
		time.Sleep(200 * time.Millisecond)
		return nil
	}))
	if !<-loaded {
		t.Error("the partition came first")
	}
}

// BenchmarkRestore restores three times into a running gateway: over the same users, an empty backup, and
// the users again. Each has a subscription, a confirmed plan and a position. The time for each should not grow with their number.
func BenchmarkRestore(b *testing.B) {
	for _, size := range []int{1_000, 10_000, 100_000} {
		b.Run(fmt.Sprint(size, " users"), func(b *testing.B) {
			g, s := startBench(b, tempFile(b), true)
			rows, ids := users(size), make([]string, size)
			for i, m := range rows {
				ids[i] = m.MCID
			}
			testenv.Value(g.users.Import(b.Context(), rows, false))
			for start := 0; start < size; start += 1000 {
				testenv.Value(g.Subscribe(b.Context(), ids[start:start+1000], iwf.Terms{
					Watcher: dispatcher, Criteria: []iwf.Criterion{{Kind: iwf.KindInterval, Value: 3600}},
				}))
			}
			testenv.Eventually(b, "the radios have confirmed", func() bool { return int(g.provisioned.Load()) >= size })
			for _, m := range rows {
				g.Receive(located(m.ISSI, iwf.ReasonRequest))
			}
			for p := range iwf.Partitions {
				testenv.Must(b, errors.Join(g.Release(b.Context(), p), g.Acquire(b.Context(), p)))
			}
			backup, empty := (&node{Store: s, t: b}).backup(), open(b, tempFile(b)).backup()
			start := testenv.CPUTime()
			for b.Loop() {
				for _, data := range [][]byte{backup, empty, backup} {
					testenv.Value(s.Restore(b.Context(), bytes.NewReader(data)))
				}
			}
			if held := g.Stats().Subscriptions; held != size {
				b.Fatalf("%d subscriptions", held)
			}
			b.ReportMetric(float64(testenv.CPUTime()-start)/float64(b.N*size), "cpu-ns/user")
		})
	}
}
