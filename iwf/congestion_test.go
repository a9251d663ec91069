package iwf_test

import (
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

func (s *radios) failWith(err error) {
	synctest.Wait()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.fail = err
}

// The radios share a partition, and so stand for a fleet 64 times as large.
func TestAFleetsPowerOnDoesNotFeedAFullBearer(t *testing.T) {
	const fleet, first = 1500, 100_000
	run(t, iwf.Config{}, func(r *rig) {
		var mappings []idmap.Mapping
		for i := range idmap.ISSI(fleet) {
			mappings = append(mappings, idmap.Mapping{MCID: idOf(first + i*iwf.Partitions), ISSI: first + i*iwf.Partitions})
		}
		testenv.Value(r.directory.Import(r.t.Context(), mappings, false))
		for _, m := range mappings {
			r.subscribe(alice, m.MCID, every(30))
		}
		r.radios.failWith(iwf.ErrBusy)
		r.radios.take(0)
		for _, m := range mappings {
			r.report(m.ISSI, iwf.ReasonPowerOn, oslo)
		}
		r.lms.take()
		time.Sleep(2 * time.Minute)
		tries := len(r.radios.take(^iwf.Ops(0)))
		r.check(tries < 4*fleet, "%d commands were tried for %d radios", tries, fleet)
		told := slices.DeleteFunc(r.lms.take(), func(n iwf.Notification) bool { return n.Report.Cause != iwf.CauseCongested })
		r.check(len(told) == fleet, "the LMS was told of %d radios that the air is congested", len(told))

		testenv.Value(r.request(alice, true, mappings[0].MCID))
		r.report(mappings[1].ISSI, iwf.ReasonEmergency, oslo)
		time.Sleep(time.Second / 2)
		commands := r.radios.take(^iwf.Ops(0))
		for _, priority := range []iwf.Priority{iwf.PriorityOnDemand, iwf.PriorityEmergency} {
			r.check(slices.ContainsFunc(commands, func(c iwf.Command) bool { return c.Priority == priority }), "nothing of priority %d was tried", priority)
		}

		r.radios.failWith(nil)
		time.Sleep(time.Minute)
		provisioned := map[idmap.ISSI]bool{}
		for _, c := range r.radios.take(iwf.OpAdd) {
			provisioned[c.Target.ISSI] = true
		}
		r.check(len(provisioned) == fleet, "%d radios have their triggers again", len(provisioned))
	})
}
