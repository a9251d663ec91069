package iwf_test

import (
	"testing"
	"time"

	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

func TestOnlyAnEmergencyOutlivesACancelBetweenOwners(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		ctx, partition := r.t.Context(), iwf.PartitionOf(2001)
		r.subscribe(alice, engine, iwf.Criterion{Kind: iwf.KindCellChange})
		r.lms.failWith(errDown)
		r.report(2001, iwf.ReasonStatus, oslo)
		r.report(2001, iwf.ReasonEmergency, oslo)
		testenv.Must(r.t, r.Release(ctx, partition))
		testenv.Value(r.Cancel(ctx, []string{engine}, alice))
		r.lms.failWith(nil)
		testenv.Must(r.t, r.Acquire(ctx, partition))
		time.Sleep(5 * time.Second)
		r.expect("2001 emergency")
	})
}
