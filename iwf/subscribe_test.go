package iwf_test

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

func (r *rig) expectCommand(op iwf.Ops, issi idmap.ISSI, want ...iwf.Trigger) {
	r.t.Helper()
	got := r.radios.take(op)
	r.check(len(got) == 1 && got[0].Target.ISSI == issi && slices.Equal(got[0].Triggers, want), "sent %+v, want %v to %d", got, want, issi)
}

func interval(seconds uint32) iwf.Trigger { return iwf.Trigger{Kind: iwf.KindInterval, Value: seconds} }

func TestWatchersShareOnePlan(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		r.subscribe(alice, engine, every(100))
		r.expectCommand(iwf.OpAdd, 2001, interval(90))
		r.subscribe(bob, engine, every(30))
		r.expectCommand(iwf.OpAdd, 2001, interval(30))
		counts := map[iwf.Watcher]int{}
		for range 9 {
			time.Sleep(30*time.Second + 300*time.Millisecond)
			r.report(2001, iwf.ReasonInterval, oslo)
			for _, n := range r.lms.take() {
				counts[n.Watcher]++
			}
		}
		r.check(counts[alice] == 3 && counts[bob] == 9, "%v", counts)
		testenv.Value(r.Cancel(r.t.Context(), []string{engine}, bob))
		r.expectCommand(iwf.OpAdd, 2001, interval(90))
		testenv.Value(r.Cancel(r.t.Context(), []string{engine}, alice))
		r.expectCommand(iwf.OpRemove, 2001, interval(90))
		r.report(2001, iwf.ReasonInterval, oslo)
		r.expect()
	})
}

func TestMinimumIntervalHoldsBackAllButAnEmergency(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		moved := iwf.Criterion{ID: "moved", Kind: iwf.KindDistance, Value: 500}
		testenv.Value(r.Subscribe(r.t.Context(), []string{engine}, iwf.Terms{Watcher: alice, Criteria: []iwf.Criterion{moved}, MinInterval: time.Minute}))
		r.report(2001, iwf.ReasonDistance, oslo)
		r.expect("2001 distance [moved]")
		r.report(2001, iwf.ReasonDistance, oslo.Move(0, 500))
		r.report(2001, iwf.ReasonRequest, oslo.Move(0, 600))
		time.Sleep(59 * time.Second)
		r.expect()
		time.Sleep(time.Second)
		r.check(r.expect("2001 request [moved]")[0].Report.Position.Point == oslo.Move(0, 600), "not the newest position")
		r.report(2001, iwf.ReasonEmergency, oslo.Move(0, 600))
		r.check(r.expect("2001 emergency")[0].Watcher == alice, "the subscriber is to get it, and the peer no copy")
	})
}

func TestEmergencyCriteriaLastUntilClearedAndSurviveACrash(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		urgent := every(30)
		urgent.InEmergency = true
		r.subscribe(alice, engine, every(300), urgent)
		r.expectCommand(iwf.OpAdd, 2001, interval(300), iwf.Trigger{Kind: iwf.KindEmergency})
		r.report(2001, iwf.ReasonEmergency, oslo)
		r.expectCommand(iwf.OpAdd, 2001, interval(30))
		r.lms.take()
		r.crash()
		time.Sleep(30 * time.Second)
		r.report(2001, iwf.ReasonInterval, oslo)
		r.check(r.expect("2001 interval [every-300 every-30]")[0].Report.Emergency, "the emergency was forgotten")
		r.check(len(r.radios.take(^iwf.Ops(0))) == 0, "a confirmed radio was sent something after the restart")
		testenv.Must(r.t, r.ClearEmergency(r.t.Context(), bob, 2001))
		r.expectCommand(iwf.OpAdd, 2001, interval(300))
	})
}

func TestAreaAcrossTheAntimeridianDoesNotFlap(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		area := &geo.Area{Corners: []geo.Point{{Lat: -16.9, Lon: 179.9}, {Lat: -16.9, Lon: -179.9}, {Lat: -16.7, Lon: -179.9}, {Lat: -16.7, Lon: 179.9}}}
		r.subscribe(alice, engine, iwf.Criterion{ID: "in", Kind: iwf.KindEnter, Area: area}, iwf.Criterion{ID: "out", Kind: iwf.KindExit, Area: area})
		border := geo.Point{Lat: -16.8, Lon: 179.9}
		walk := func(metresEast ...float64) {
			for _, metres := range metresEast {
				time.Sleep(time.Second)
				m := message(2001, iwf.ReasonDistance, border.Move(90, metres))
				m.Report.Position.Uncertainty = geo.Known(20)
				r.Receive(m)
			}
		}
		walk(-500, 15, -15, 15, -15)
		r.expect()
		walk(30, -15, 15, -15, 15_000)
		r.expect("2001 distance [in]")
		r.crash()
		walk(15_000, 25_000)
		r.expect("2001 distance [out]")
	})
}

func TestOvertakenReportReplacesNothing(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		r.subscribe(alice, engine, every(30))
		late := message(2001, iwf.ReasonInterval, oslo.Move(0, 900))
		time.Sleep(30 * time.Second)
		r.report(2001, iwf.ReasonInterval, oslo)
		r.Receive(late)
		r.expect("2001 interval [every-30]")
		state, err := r.Inspect(r.t.Context(), 2001)
		r.check(err == nil && state.Last.Position.Point == oslo, "%+v, %v", state, err)
	})
}

func TestSubscriptionExpires(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		terms := iwf.Terms{Watcher: alice, Criteria: []iwf.Criterion{every(600)}, Expires: time.Now().Add(90 * time.Second)}
		testenv.Value(r.Subscribe(r.t.Context(), []string{engine}, terms))
		time.Sleep(91 * time.Second)
		r.expectCommand(iwf.OpRemove, 2001, interval(600))
		r.report(2001, iwf.ReasonInterval, oslo)
		r.expect()
		time.Sleep(time.Minute)
		r.check(r.Stats().Subscriptions == 0, "it is still stored")
	})
}

func TestOnceAndUnservedCriteria(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		r.changeEngine(func(m *idmap.Mapping) { m.Profile = "poll" })
		criteria := []iwf.Criterion{{ID: "now", Kind: iwf.KindOnce}, {ID: "cell", Kind: iwf.KindCellChange}}
		outcome, err := r.Subscribe(r.t.Context(), []string{engine}, iwf.Terms{Watcher: alice, Criteria: criteria})
		r.check(err == nil && slices.Equal(outcome.Unserved, []string{"cell"}), "%v, %v", outcome, err)
		r.expectCommand(iwf.OpLocate, 2001)
		r.report(2001, iwf.ReasonRequest, oslo)
		r.expect("2001 request [now]")
		testenv.Value(r.Amend(r.t.Context(), []string{engine}, alice, func(t iwf.Terms) iwf.Terms { return t }))
		r.check(len(r.radios.take(iwf.OpLocate)) == 0, "an amendment asked again")
		_, err = r.Subscribe(r.t.Context(), []string{engine}, iwf.Terms{Watcher: alice, Criteria: []iwf.Criterion{every(0)}})
		r.check(errors.Is(err, iwf.ErrInvalid), "%v", err)
	})
}

func TestSubscriptionFollowsTheUserToANewRadio(t *testing.T) {
	run(t, iwf.Config{MaxAge: time.Hour}, func(r *rig) {
		r.subscribe(alice, engine, every(30))
		r.lms.failWith(errors.New("down"))
		r.report(2001, iwf.ReasonInterval, oslo)
		var cursor iwf.Cursor
		testenv.Value(r.Positions(r.t.Context(), &cursor))
		r.radios.take(0)

		r.changeEngine(func(m *idmap.Mapping) { m.ISSI = 3001 })
		sent := r.radios.take(iwf.OpAdd | iwf.OpRemove)
		r.check(len(sent) == 2 && sent[0].Op == iwf.OpRemove && sent[0].Target.ISSI == 2001 && sent[1].Target.ISSI == 3001, "%+v", sent)
		seen, err := r.Positions(r.t.Context(), &cursor)
		r.check(err == nil && len(seen) == 1 && seen[0].Gone, "%+v, %v", seen, err)

		testenv.Value(r.directory.Create(r.t.Context(), idmap.Mapping{MCID: "sip:next@tetra.example.org", ISSI: 2001}))
		r.lms.failWith(nil)
		testenv.Value(r.request(bob, false, "sip:next@tetra.example.org"))
		time.Sleep(3 * time.Second)
		r.expect() // neither the queued position nor the remembered one
		r.report(3001, iwf.ReasonInterval, oslo)
		r.check(r.expect("3001 interval [every-30]")[0].Target == engine, "not under the user's ID")
	})
}

func TestSubscriptionWaitsForItsUserToBeMappedAgain(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		r.subscribe(alice, engine, every(30))
		testenv.Value(r.directory.Delete(r.t.Context(), engine, ""))
		r.crash()
		r.radios.take(0)
		testenv.Value(r.directory.Create(r.t.Context(), idmap.Mapping{MCID: engine, ISSI: 3001}))
		r.expectCommand(iwf.OpAdd, 3001, interval(30))
	})
}

func TestPolicy(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		r.subscribe(alice, engine, every(30))
		r.subscribe(bob, engine, every(30))
		testenv.Must(r.t, r.SetPolicy(r.t.Context(), iwf.Policy{
			{Effect: "deny", Requesters: []string{"sip:b*@MC.example.org"}, Actions: []iwf.Action{iwf.ActionTrack}},
			{Effect: "allow", Peers: []string{"lms"}, Targets: []string{"2001-2002", "sip:*09@*.org"}},
		}))
		r.check(r.expect("2001 revoked")[0].Watcher == bob, "another was told")
		left := r.SubscriptionsOf(engine)
		r.check(len(left) == 1 && left[0].Watcher == alice, "%v", left)
		for target, allowed := range map[string]bool{engine: true, medic: true, idOf(2003): false, idOf(2009): true} {
			_, err := r.request(bob, true, target)
			r.check(errors.Is(err, iwf.ErrForbidden) != allowed, "%s: %v", target, err)
		}
		r.report(2003, iwf.ReasonEmergency, oslo)
		r.expect("2003 emergency")
		for _, line := range []string{
			"msg=revoke peer=lms requester=sip:bob@mc.example.org target=" + engine,
			"msg=locate peer=lms requester=sip:bob@mc.example.org target=" + idOf(2003) + " outcome=forbidden",
		} {
			r.check(strings.Contains(r.audit.String(), line), "the audit log lacks %q:\n%s", line, &r.audit)
		}
		err := r.SetPolicy(r.t.Context(), iwf.Policy{{Effect: "deny", Targets: []string{"9-1"}}})
		r.check(err != nil && strings.Contains(err.Error(), "policy[0].targets[0]"), "%v", err)
	})
}

func TestPositionNeverLoopsBack(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		r.changeEngine(func(m *idmap.Mapping) { m.Home = idmap.HomeMC })
		_, err := r.request(alice, true, engine)
		r.check(errors.Is(err, iwf.ErrForbidden), "%v", err)
		m := message(2001, iwf.ReasonEmergency, oslo)
		r.Receive(m) // a radio that uses an MC user's ISSI
		m.From = idmap.HomeMC
		r.Receive(m)
		r.expect()
		r.check(r.Stats().Reports == 1 && r.Stats().Unmapped == 1, "%+v", r.Stats())
	})
}

func TestDisabledRadioIsLeftAlone(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		r.subscribe(alice, engine, every(30))
		testenv.Value(r.Control(r.t.Context(), bob, 2001, iwf.Control{Op: iwf.OpDisable}))
		r.expect("2001 disabled")
		r.crash()
		r.radios.take(0)
		time.Sleep(time.Hour)
		r.check(len(r.radios.take(^iwf.Ops(0))) == 0, "it was sent something")
		_, err := r.Control(r.t.Context(), bob, 2001, iwf.Control{Op: iwf.OpRead})
		r.check(errors.Is(err, iwf.ErrUnsupported), "%v", err)
	})
}

func TestAFirstPositionIsNotRepeatedUnderTheSameID(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		interval := iwf.Criterion{ID: "a", Kind: iwf.KindInterval, Value: 30}
		r.subscribe(alice, engine, interval, iwf.Criterion{ID: "a", Kind: iwf.KindOnce})
		r.subscribe(bob, medic, interval, iwf.Criterion{ID: "b", Kind: iwf.KindOnce})
		r.report(2001, iwf.ReasonRequest, oslo)
		r.expect("2001 request [a]")
		r.report(2002, iwf.ReasonRequest, oslo)
		r.check(len(r.lms.take()) == 2, "two IDs need two notifications")
		time.Sleep(30 * time.Second)
		r.report(2001, iwf.ReasonInterval, oslo)
		r.expect("2001 interval [a]")
	})
}
