package iwf_test

import (
	"testing"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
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

// A node keeps little of another's radios, and must still serve them while the store is down.
func TestANodeServesARadioThatItDoesNotOwnByThePresentSubscriptions(t *testing.T) {
	const newcomer = "sip:newcomer@tetra.example.org"
	for name, c := range map[string]struct {
		change func(*rig)
		want   []string
	}{
		"none":      {func(*rig) {}, []string{"2001 interval [every-30]"}},
		"new terms": {func(r *rig) { r.subscribe(alice, engine, every(20)) }, []string{"2001 interval [every-20]"}},
		"a cancel":  {func(r *rig) { testenv.Value(r.Cancel(r.t.Context(), []string{engine}, alice)) }, nil},
		"a new user": {func(r *rig) {
			r.changeEngine(func(m *idmap.Mapping) { m.ISSI = 3001 })
			testenv.Value(r.directory.Create(r.t.Context(), idmap.Mapping{MCID: newcomer, ISSI: 2001}))
		}, nil},
		"a new profile": {func(r *rig) { r.changeEngine(func(m *idmap.Mapping) { m.Profile = "poll" }) }, []string{"2001 interval [every-30]"}},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, iwf.Config{}, func(r *rig) {
				r.subscribe(alice, engine, every(30))
				testenv.Must(r.t, r.Release(r.t.Context(), iwf.PartitionOf(2001)))
				c.change(r)
				time.Sleep(time.Minute)
				r.radios.take(0)
				r.lms.take()
				r.Accept(message(2001, iwf.ReasonInterval, oslo))
				r.expect(c.want...)
				r.check(len(r.radios.take(^iwf.Ops(0))) == 0, "it sent the radio a command")
			})
		})
	}
}

func TestOwnedFollowsThePartitions(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		testenv.Must(r.t, r.Release(r.t.Context(), 63))
		r.check(r.Owned() == 1<<63-1, "it owns %x", r.Owned())
	})
}

func TestACancelTakesBackWhatAFormerOwnerHasQueued(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		r.subscribe(alice, engine, every(30))
		r.subscribe(bob, engine, every(30))
		r.lms.failWith(errDown)
		r.report(2001, iwf.ReasonInterval, oslo)
		testenv.Must(r.t, r.Release(r.t.Context(), iwf.PartitionOf(2001)))
		testenv.Value(r.Cancel(r.t.Context(), []string{engine}, alice))
		r.lms.failWith(nil)
		time.Sleep(5 * time.Second)
		r.check(r.expect("2001 interval [every-30]")[0].Watcher == bob, "it went to the wrong watcher")
	})
}
