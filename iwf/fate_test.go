package iwf_test

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/state/memstore"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// atAnotherNode has a second gateway own radio 2001's partition for a while. This one's last changes were not stored.
func (r *rig) atAnotherNode(do func(other *rig)) {
	ctx, partition := r.t.Context(), iwf.PartitionOf(2001)
	r.check(r.Release(ctx, partition) != nil, "the store works")
	r.store.SetDown(false)
	other := &rig{t: r.t, config: r.config, directory: r.directory, store: r.store, radios: &radios{}, lms: &sink{}, journal: &journal{}}
	other.start()
	do(other)
	testenv.Must(r.t, other.Close(ctx))
	testenv.Must(r.t, r.Acquire(ctx, partition))
}

// killWithJournal is a kill after which the store stays as it is. The next start, after meanwhile, finds the journal.
func (r *rig) killWithJournal(meanwhile func()) {
	synctest.Wait()
	left := r.journal.Entries()
	r.journal = &journal{}
	r.crash()
	meanwhile()
	synctest.Wait()
	r.journal = &journal{entries: left}
	r.crash()
}

func TestAnEmergencyStaysOpenWhileItsPeerLacksAReport(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		r.report(2001, iwf.ReasonEmergency, oslo)
		r.expect("2001 emergency")
		r.lms.failWith(errForbidden)
		r.report(2001, iwf.ReasonEmergency, oslo.Move(0, 500))
		time.Sleep(time.Hour)
		r.crash()
		time.Sleep(time.Hour)
		r.check(r.entry().Closed.At.IsZero(), "%+v", r.entry())
		r.lms.failWith(nil)
		time.Sleep(12 * time.Second)
		r.check(r.expect("2001 emergency")[0].Report.Position.Point == oslo.Move(0, 500), "it got the first again")
		r.check(!r.entry().Closed.At.IsZero(), "%+v", r.entry())
	})
}

func TestAPeerThatRefusesAllKeepsNoEmergencyOpen(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		other := &sink{}
		other.failWith(errForbidden)
		r.SetSink("other", other, iwf.SinkOptions{Side: idmap.HomeMC, Audience: emergenciesOnly})
		r.report(2001, iwf.ReasonEmergency, oslo)
		time.Sleep(11 * time.Minute)
		r.check(!r.entry().Closed.At.IsZero(), "%+v", r.entry())
	})
}

func TestThePeerGetsEachEmergencyThatItsSubscriberMayNoLongerHave(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		r.subscribe(alice, engine, iwf.Criterion{Kind: iwf.KindEmergency})
		r.report(2001, iwf.ReasonEmergency, oslo)
		r.lms.take()
		r.lms.failWith(errDown)
		r.report(2001, iwf.ReasonEmergency, oslo.Move(0, 100))
		r.report(2001, iwf.ReasonEmergency, oslo.Move(0, 200))
		testenv.Must(r.t, r.SetPolicy(r.t.Context(), denyAlice))
		r.lms.failWith(nil)
		time.Sleep(time.Minute)
		var metres []int
		for _, n := range r.lms.take() {
			if n.Report.Located {
				r.check(n.Watcher == iwf.Watcher{Sink: "lms"} && n.Fired == nil, "%+v", n)
				metres = append(metres, int(oslo.Distance(n.Report.Position.Point)+0.5))
			}
		}
		r.check(len(metres) == 2 && metres[0] == 100 && metres[1] == 200, "the peer got those of %v m", metres)
	})
}

func TestTwoNodesReportsOfOneEmergencyAddUp(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		raise := func(at *rig) {
			time.Sleep(time.Second)
			at.report(2001, iwf.ReasonEmergency, oslo)
		}
		raise(r)
		r.store.SetDown(true)
		raise(r)
		r.atAnotherNode(func(other *rig) { raise(other); raise(other) })
		r.check(r.entry().Count == 4, "%+v", r.entry())
	})
}

func TestAReportThatItsOwnerNeverSawOpensAnEmergencyAgain(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		r.report(2001, iwf.ReasonEmergency, oslo)
		r.expect("2001 emergency")
		time.Sleep(time.Second)
		r.store.SetDown(true)
		r.lms.failWith(errForbidden)
		r.report(2001, iwf.ReasonEmergency, oslo.Move(0, 500))
		r.atAnotherNode(func(other *rig) {
			time.Sleep(time.Hour)
			r.check(!other.entry().Closed.At.IsZero(), "%+v", other.entry())
		})
		time.Sleep(time.Minute)
		r.check(r.Stats().OpenEmergencies == 1, "%+v", r.entry())
		r.lms.failWith(nil)
		time.Sleep(12 * time.Second)
		r.expect("2001 emergency")
	})
}

func TestTheJournalsReportBetweenTwoStoredOnesIsTakenUp(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		raise := func(metres float64) {
			time.Sleep(10 * time.Second)
			m := message(2001, iwf.ReasonEmergency, oslo.Move(0, metres))
			m.Report.Time, m.Report.Exact = time.Time{}, false
			r.Receive(m)
			synctest.Wait()
		}
		raise(0)
		r.lms.failWith(errDown)
		r.store.SetDown(true)
		raise(100)
		r.killWithJournal(func() {
			r.lms.failWith(nil)
			raise(200)
			r.expect("2001 emergency", "2001 emergency")
		})
		late := r.expect("2001 emergency")[0].Report
		r.check(late.Position.Point == oslo.Move(0, 100) && late.History, "%+v", late)
		e, seen := r.entry(), testenv.Value(r.Positions(r.t.Context(), &iwf.Cursor{}))
		r.check(e.Count == 3 && e.Report.Position.Point == oslo.Move(0, 200), "%+v", e)
		r.check(seen[0].Report.Position.Point == oslo.Move(0, 200), "the map shows %+v", seen)
	})
}

func TestAnEmergencyIsThatOfWhoHadTheRadioWhenItWasHeard(t *testing.T) {
	giveTo := func(r *rig, id string) {
		m, _ := r.directory.ByISSI(2001)
		testenv.Value(r.directory.Delete(r.t.Context(), m.MCID, ""))
		if id != "" {
			testenv.Value(r.directory.Create(r.t.Context(), idmap.Mapping{MCID: id, ISSI: 2001}))
		}
	}
	for name, users := range map[string][]string{
		"the next user": {idOf(3001)}, "two more users": {idOf(3001), idOf(3002)}, "nobody": {""}, "the same again": {idOf(3001), engine},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, iwf.Config{}, func(r *rig) {
				r.lms.failWith(errDown)
				r.store.SetDown(true)
				r.report(2001, iwf.ReasonEmergency, oslo)
				r.killWithJournal(func() {
					for _, id := range users {
						time.Sleep(10 * time.Second)
						giveTo(r, id)
					}
					r.lms.failWith(nil)
				})
				r.check(r.expect("2001 emergency")[0].Target == engine && r.entry().Target == engine, "%+v", r.entry())
			})
		})
	}
}

// slowStore takes a second for a partition's write.
type slowStore struct{ *memstore.Store }

func (s slowStore) SavePartitions(ctx context.Context, batches []iwf.Batch) {
	time.Sleep(time.Second)
	s.Store.SavePartitions(ctx, batches)
}

func TestAnEmergencyIsRegisteredBeforeItIsAcknowledged(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		ctx := r.t.Context()
		g := iwf.New(iwf.Options{Directory: r.directory, Store: slowStore{r.store}})
		testenv.Must(r.t, g.Start(ctx))
		defer func() { _ = g.Close(ctx) }()
		g.Receive(message(7007, iwf.ReasonEmergency, oslo))
		testenv.Must(r.t, g.Sync(ctx))
		r.crash()
		r.check(r.entry().ISSI == 7007, "%+v", r.entry())
	})
}

func TestADecisionIsStoredBeforeTheOperatorIsAnswered(t *testing.T) {
	for _, decision := range []string{"acknowledge", "close", "clear"} {
		run(t, iwf.Config{}, func(r *rig) {
			ctx, by := r.t.Context(), iwf.Watcher{Sink: iwf.OperatorSink, ID: "duty"}
			g := iwf.New(iwf.Options{Directory: r.directory, Store: slowStore{r.store}})
			testenv.Must(r.t, g.Start(ctx))
			defer func() { _ = g.Close(ctx) }()
			g.Receive(message(2001, iwf.ReasonEmergency, oslo))
			testenv.Must(r.t, g.Sync(ctx))
			switch id := testenv.Value(g.Emergencies(ctx, time.Time{}))[0].ID; decision {
			case "acknowledge":
				testenv.Value(g.AcknowledgeEmergency(ctx, by, id))
			case "close":
				testenv.Value(g.CloseEmergency(ctx, by, id, "safe"))
			default:
				testenv.Must(r.t, g.ClearEmergency(ctx, by, 2001))
			}
			r.crash()
			e := r.entry()
			r.check(e.Acknowledged.By == by || e.Closed.By == by, "after %s: %+v", decision, e)
		})
	}
}

func TestOnlyTheJournalStandsInForTheRegister(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		ctx := r.t.Context()
		r.store.SetDown(true)
		r.report(2001, iwf.ReasonEmergency, oslo)
		r.expect("2001 emergency")
		testenv.Must(r.t, r.Sync(ctx))
		r.check(r.Flush(ctx) != nil, "another node may forget what no store has")
		r.store.SetDown(false)
		testenv.Must(r.t, r.Flush(ctx))
	})
}
