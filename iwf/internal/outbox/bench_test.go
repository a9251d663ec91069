package outbox

import "testing"

// BenchmarkPosition is one position's way through a queue that keeps up. It is the reason for lanes' own table.
func BenchmarkPosition(b *testing.B) {
	q := &Queue[int]{Window: 64, Batch: 1, Limit: 64, Ended: func(*int, bool) {}}
	batches := make([]Batch[int], q.Window)
	for i := 0; b.Loop(); i++ {
		batch := &batches[i%len(batches)]
		if i >= len(batches) {
			q.Finish(batch, 1)
		}
		it := q.New()
		*it = Item[int]{Watcher: "sip:dispatcher@mc.example.org", Target: uint32(i * 7919 % 1_000_000)}
		q.Push(it, 1)
		if !q.Take(batch, 1) {
			b.Fatal("nothing is ready")
		}
	}
}
