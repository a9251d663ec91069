package dense

import (
	"maps"
	"runtime"
	"strconv"
	"testing"

	"pgregory.net/rapid"

	"github.com/tetra-iwf/tetra-iwf/internal/testenv/property"
)

func TestAMapDoesWhatGosDoes(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		var m Map[int, int]
		want := map[int]int{}
		for range rapid.IntRange(1, 20).Draw(t, "steps") {
			first, count := rapid.IntRange(0, 3*blockSize).Draw(t, "first"), rapid.IntRange(1, 2*blockSize).Draw(t, "count")
			step := rapid.IntRange(0, 3).Draw(t, "step")
			for key := first; key < first+count; key++ {
				if step == 0 {
					m.Delete(key)
					delete(want, key)
				} else {
					m.Set(key, step)
					want[key] = step
				}
			}
			if step == 3 {
				for key := range m.All() {
					if key%3 == 0 {
						m.Delete(key)
					}
				}
				maps.DeleteFunc(want, func(key, _ int) bool { return key%3 == 0 })
			}
		}
		for key := range 5 * blockSize {
			if got, found := m.Get(key); got != want[key] || found != (got != 0) {
				t.Fatalf("%d has %d, %v; want %d", key, got, found, want[key])
			}
		}
		if m.Len() != len(want) || !maps.Equal(maps.Collect(m.All()), want) {
			t.Fatalf("it has %d entries, and should have %d", m.Len(), len(want))
		}
	})
}

// BenchmarkMemory fills both kinds of map with a million entries of the registry's size.
func BenchmarkMemory(b *testing.B) {
	keys := make([]string, 1_000_000)
	for i := range keys {
		keys[i] = strconv.Itoa(i)
	}
	live := func() float64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return float64(stats.HeapAlloc) / float64(len(keys))
	}
	for b.Loop() {
		var ours Map[string, [4]*int]
		theirs := map[string][4]*int{}
		empty := live()
		for _, key := range keys {
			ours.Set(key, [4]*int{})
		}
		withOurs := live()
		for _, key := range keys {
			theirs[key] = [4]*int{}
		}
		b.ReportMetric(withOurs-empty, "ours-B/entry")
		b.ReportMetric(live()-withOurs, "theirs-B/entry")
		runtime.KeepAlive(&ours)
		runtime.KeepAlive(theirs)
	}
}
