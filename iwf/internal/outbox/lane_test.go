package outbox

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestLanesAgreeWithAMapThroughABacklog(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var table lanes[int]
	want, widest := map[laneKey]*lane[int]{}, 0
	for step := range 300_000 {
		key := laneKey{[]string{"a", "b"}[random.IntN(2)], 64 * random.Uint32N(5000), Position}
		l := table.find(key)
		switch filling := step < 100_000; {
		case l != want[key] || l != nil && !slices.Contains(slices.Collect(table.about(key.target)), l):
			t.Fatalf("step %d: %v is not found", step, key)
		case l == nil && (filling || step%500 == 0):
			want[key] = &lane[int]{key: key}
			table.add(want[key])
		case l != nil && (!filling || step%10 == 0):
			delete(want, key)
			table.remove(l)
		}
		widest = max(widest, len(table.chains))
	}
	if left := len(slices.Collect(table.all())); left != len(want) || widest == fewestChains || len(table.chains) != fewestChains {
		t.Errorf("%d lanes of %d are left in %d chains, of which there were %d", left, len(want), len(table.chains), widest)
	}
}
