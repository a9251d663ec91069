package iwf

import (
	"testing"

	"github.com/tetra-iwf/tetra-iwf/idmap"
)

func TestATableKeepsEachTargetInItsPlace(t *testing.T) {
	var targets table
	first := targets.add(5, "sip:old@example.org")
	first.dirty, first.via = dirtyNow, 1
	for n := range idmap.ISSI(3 * blockSize) {
		targets.add(5+Partitions*(7*n+1), "")
	}
	targets.remove(first)
	count := 0
	for target := range targets.all() {
		count++
		if targets.get(target.issi) != target {
			t.Fatalf("%d is not found", target.issi)
		}
	}
	if targets.get(5) != nil || targets.get(1<<31) != nil || count != 3*blockSize || targets.size != count {
		t.Fatalf("%d targets are left, and the size is %d", count, targets.size)
	}
	if again := targets.add(5, "sip:new@example.org"); again != first || again.via != 0 || again.dirty != dirtyNow || again.idHash != hashOf(again.id) {
		t.Errorf("it came back as %+v", again)
	}
}
