package iwf_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"
	_ "time/tzdata"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// Simulated time starts on a Saturday at 00:00 UTC, which is 01:00 in Oslo.

const statusOff, statusOn = 0x8100, 0x8101

func switchStatus(issi idmap.ISSI, off bool) iwf.Message {
	r := iwf.Report{Reason: iwf.ReasonStatus, HasStatus: true, Status: statusOn}
	if off {
		r.Status = statusOff
	}
	return iwf.Message{ISSI: issi, From: idmap.HomeTETRA, HasReport: true, StatusOnly: true, Report: r}
}

// limit gives the gateway, and any that follows it, the radios' switch and a policy.
func (r *rig) limit(policy ...iwf.Rule) {
	r.configure = func() {
		r.SetTrackingStatuses([]uint16{statusOff}, []uint16{statusOn})
		testenv.Must(r.t, r.SetPolicy(r.t.Context(), policy))
	}
	r.configure()
}

// turn has the engine's radio send its status.
func (r *rig) turn(off bool) {
	time.Sleep(time.Millisecond)
	r.Receive(switchStatus(2001, off))
	time.Sleep(time.Millisecond)
}

// refused checks that a request for the engine is refused, and not put to its radio.
func (r *rig) refused(w iwf.Watcher, why string) {
	r.t.Helper()
	r.radios.take(0)
	_, err := r.request(w, true, engine)
	r.check(errors.Is(err, iwf.ErrForbidden) && strings.Contains(err.Error(), why), "a request got %v, want %q", err, why)
	r.check(len(r.radios.take(iwf.OpLocate)) == 0, "the radio was asked")
}

func (r *rig) auditHas(times int, line string) {
	r.t.Helper()
	synctest.Wait()
	r.check(strings.Count(r.audit.String(), line) == times, "want %d of %q in\n%s", times, line, &r.audit)
}

var atPowerOn = iwf.Criterion{ID: "power", Kind: iwf.KindPowerOn}

func TestHoursSuspendASubscriptionAndSpareTheRadio(t *testing.T) {
	run(t, iwf.Config{MaxAge: 24 * time.Hour}, func(r *rig) {
		r.limit(iwf.Rule{Effect: "allow", Hours: []string{"Fri 22:00-01:10", "Sat 02:00-03:00"}, TimeZone: "Europe/Oslo"})
		r.subscribe(alice, engine, atPowerOn)
		r.report(2001, iwf.ReasonPowerOn, oslo)
		r.expect("2001 power-on [power]")

		time.Sleep(10*time.Minute - time.Second)
		r.lms.failWith(errDown)
		testenv.Value(r.request(bob, false, engine))
		r.radios.take(0)
		time.Sleep(2 * time.Second)
		r.check(len(r.radios.take(iwf.OpRemove)) == 1, "the radio keeps its trigger")
		r.lms.failWith(nil)
		time.Sleep(5 * time.Second)
		r.expect("2001 disabled", "2001 disabled")
		r.refused(alice, "outside the rule's hours, until 2000-01-01T02:00:00+01:00")
		_, err := r.Locate(r.t.Context(), alice, engine, false)
		r.check(errors.Is(err, iwf.ErrForbidden), "Locate: %v", err)
		r.auditHas(2, "outcome=forbidden")
		r.report(2001, iwf.ReasonPowerOn, oslo)
		outside := message(2001, iwf.ReasonInterval, oslo)
		r.crash()
		r.expect()

		time.Sleep(50 * time.Minute)
		r.check(len(r.radios.take(iwf.OpAdd)) == 1, "the radio is not set up again")
		outside.Report.History = true
		r.Receive(outside)
		testenv.Value(r.request(bob, false, engine))
		r.expect() // neither the backlog nor memory gives what was taken outside the hours
		r.report(2001, iwf.ReasonPowerOn, oslo)
		r.check(len(r.lms.take()) == 2, "the subscription or the request is not served")
	})
}

func TestADurationEndsASubscriptionHoweverItIsRenewed(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		r.limit(iwf.Rule{Effect: "allow", MaxDuration: 2 * time.Hour})
		for range 4 {
			testenv.Value(r.Cancel(r.t.Context(), []string{engine}, alice))
			r.subscribe(alice, engine, atPowerOn)
			time.Sleep(30*time.Minute - time.Second)
			r.crash()
		}
		r.expect()
		time.Sleep(5 * time.Second)
		r.expect("2001 revoked")
		r.check(r.SubscriptionsOf(engine) == nil, "it is still stored")
		r.auditHas(1, "limit=max_duration")

		r.refused(alice, "max_duration is used up, until 2000-01-01T03:00:00Z")
		r.subscribe(alice.Named("another"), engine, atPowerOn)
		r.expect("2001 revoked")
		testenv.Value(r.request(bob, true, engine))
		r.report(2001, iwf.ReasonRequest, oslo)
		r.expect("2001 request")

		time.Sleep(time.Hour)
		r.subscribe(alice, engine, atPowerOn)
		r.report(2001, iwf.ReasonPowerOn, oslo)
		r.expect("2001 power-on [power]")
	})
}

func TestPollingCountsTowardsADurationUnlessItPauses(t *testing.T) {
	for gap, want := range map[time.Duration]int{10 * time.Minute: 6, 30 * time.Minute: 8} {
		run(t, iwf.Config{}, func(r *rig) {
			r.limit(iwf.Rule{Effect: "allow", MaxDuration: time.Hour, Pause: 20 * time.Minute})
			for range 8 {
				_, _ = r.request(alice, true, engine)
				r.report(2001, iwf.ReasonRequest, oslo)
				time.Sleep(gap)
			}
			got := len(r.lms.take())
			r.check(got == want, "every %v, it got %d answers, want %d", gap, got, want)
		})
	}
}

func TestADurationLeavesAFeedItsSubscription(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		feed := r.addFeed("cad", true)
		r.limit(iwf.Rule{Effect: "allow", MaxDuration: time.Hour})
		r.subscribe(iwf.Watcher{Sink: "cad"}, engine, atPowerOn)
		for _, want := range []int{1, 1, 0, 1} {
			r.report(2001, iwf.ReasonPowerOn, oslo)
			got := len(feed.take())
			r.check(got == want && len(r.SubscriptionsOf(engine)) == 1, "at %v it got %d", time.Now(), got)
			time.Sleep(41 * time.Minute)
		}
	})
}

func TestARadioTurnsTrackingOffAndOn(t *testing.T) {
	run(t, iwf.Config{ShareTalker: true}, func(r *rig) {
		r.limit()
		r.subscribe(alice, engine, atPowerOn)
		r.report(2001, iwf.ReasonInterval, oslo)
		before := message(2001, iwf.ReasonDistance, oslo)
		time.Sleep(time.Minute)
		r.radios.take(0)
		r.turn(true)
		r.check(len(r.radios.take(iwf.OpRemove)) == 1, "the radio keeps its trigger")
		told := r.expect("2001 disabled", "2001 disabled")
		r.check(told[0].Report.Status == statusOff || told[1].Report.Status == statusOff, "the status is lost")
		r.turn(true)
		r.auditHas(1, "msg=tracking-off peer=tetra requester=2001 target="+engine)

		r.crash()
		r.lms.take()
		var observed []iwf.Reason
		observe := func(o iwf.Observation) {
			if o.Report.Located {
				observed = append(observed, o.Report.Reason)
			}
		}
		r.Observe(observe)
		time.Sleep(time.Minute)
		during := message(2001, iwf.ReasonInterval, oslo)
		r.report(2001, iwf.ReasonPowerOn, oslo)
		r.report(2001, iwf.ReasonTalk, oslo)
		r.expect()
		r.refused(bob, "the radio turned tracking off at 2000-01-01T00:01:00Z")
		_, err := r.TalkerLocation(r.t.Context(), alice, 2001)
		r.check(errors.Is(err, iwf.ErrForbidden) && len(r.radios.take(iwf.OpLocate)) == 0, "the talker: %v", err)
		r.check(r.Stats().TrackingOff == 1 && !r.TrackingOff(engine).IsZero(), "it does not show")

		time.Sleep(time.Minute)
		r.turn(false)
		r.check(len(r.radios.take(iwf.OpAdd)) == 1, "the radio is not set up again")
		r.crash()
		r.Observe(observe)
		r.lms.take()
		r.Receive(during) // its last fix, sent late
		before.Report.History, during.Report.History = true, true
		r.Receive(during)
		r.Receive(before)
		r.expect("2001 distance")
		r.report(2001, iwf.ReasonPowerOn, oslo)
		r.expect("2001 power-on [power]")
		r.check(slices.Equal(observed, []iwf.Reason{iwf.ReasonDistance, iwf.ReasonPowerOn}), "history was given %v", observed)
	})
}

func TestTheSwitchIsTheUsersAndNotTheRadios(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		r.limit()
		r.turn(true)
		r.changeEngine(func(m *idmap.Mapping) { m.ISSI = 3001 })
		testenv.Value(r.directory.Create(r.t.Context(), idmap.Mapping{MCID: "sip:newcomer@tetra.example.org", ISSI: 2001}))
		time.Sleep(time.Hour)
		r.crash()
		r.refused(alice, "turned tracking off")
		testenv.Value(r.request(alice, true, "sip:newcomer@tetra.example.org"))
		r.SetTrackingStatuses(nil, nil)
		testenv.Value(r.request(alice, true, engine))
	})
}

func TestASwitchHoldsWhileTheStoreIsDownAndIsNotAcknowledged(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		r.limit()
		r.store.SetDown(true)
		r.turn(true)
		r.refused(alice, "turned tracking off")
		r.check(errors.Is(r.Sync(r.t.Context()), iwf.ErrUnavailable), "Sync says that it is stored")
		r.store.SetDown(false)
		time.Sleep(time.Second)
		r.crash()
		r.refused(alice, "turned tracking off")
		r.check(strings.Contains(r.log.String(), "hold on this node only"), "the log has %s", &r.log)
	})
}

func TestManyTurnsForgetNoTimeOff(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		r.limit()
		r.turn(true)
		first := message(2001, iwf.ReasonInterval, oslo)
		for i := range 201 {
			r.turn(i%2 == 1)
		}
		r.subscribe(alice, engine, atPowerOn)
		first.Report.History = true
		r.Receive(first)
		r.expect()
	})
}

func TestAnEmergencyOverridesEveryLimitWithAnAuditLine(t *testing.T) {
	for why, rule := range map[string]iwf.Rule{
		"the radio turned tracking off": {},
		"outside the rule's hours":      {Hours: []string{"00:00-00:01"}, TimeZone: "UTC"},
		"the rule's max_duration":       {MaxDuration: time.Minute},
	} {
		run(t, iwf.Config{}, func(r *rig) {
			rule.Effect = "allow"
			r.limit(iwf.Rule{Effect: "deny", Requesters: []string{bob.ID}}, rule)
			r.subscribe(alice, engine, atPowerOn)
			if rule.Hours == nil && rule.MaxDuration == 0 {
				r.turn(true)
			}
			r.report(2001, iwf.ReasonEmergency, oslo)
			time.Sleep(2 * time.Minute)
			r.lms.take()
			line := fmt.Sprintf(`msg=emergency-override peer=lms requester=%s target=%s outcome=ok limit="%s`, alice.ID, engine, why)
			earlier := strings.Count(r.audit.String(), line)

			testenv.Value(r.request(alice, true, engine))
			r.report(2001, iwf.ReasonRequest, oslo)
			r.report(2001, iwf.ReasonPowerOn, oslo)
			r.expect("2001 request", "2001 power-on [power]")
			r.auditHas(earlier+1, line)
			r.refused(bob, "by policy")

			time.Sleep(9 * time.Minute)
			r.report(2001, iwf.ReasonPowerOn, oslo)
			got := r.lms.take()
			r.check(len(got) == 1 && !got[0].Report.Located, "%s: after the emergency it got %+v", why, got)
			r.refused(alice, why)
		})
	}
}

func TestNoRuleThatWasWrittenBeforeHistoryGrantsItToAPeer(t *testing.T) {
	m, operator := idmap.Mapping{MCID: engine, ISSI: 2001}, iwf.Watcher{Sink: iwf.OperatorSink, ID: "ann"}
	rule := func(effect string, actions ...iwf.Action) iwf.Rule { return iwf.Rule{Effect: effect, Actions: actions} }
	for _, c := range []struct {
		policy         iwf.Policy
		peer, operator bool
	}{
		{nil, true, true},
		{iwf.Policy{rule("allow")}, false, true},
		{iwf.Policy{rule("allow", iwf.ActionLocate, iwf.ActionTrack, iwf.ActionTalker)}, false, false},
		{iwf.Policy{rule("deny", iwf.ActionTrack), rule("allow")}, false, false},
		{iwf.Policy{rule("deny", iwf.ActionLocate), rule("allow")}, false, false},
		{iwf.Policy{rule("deny", iwf.ActionHistory), rule("allow")}, false, false},
		{iwf.Policy{rule("deny"), rule("allow", iwf.ActionHistory)}, false, false},
		{iwf.Policy{rule("deny", iwf.ActionTrack), rule("allow"), rule("allow", iwf.ActionHistory)}, true, true},
	} {
		_, peer := c.policy.Explain(alice, iwf.ActionHistory, m)
		_, own := c.policy.Explain(operator, iwf.ActionHistory, m)
		if peer != c.peer || own != c.operator {
			t.Errorf("%v: a peer %v, an operator %v", c.policy, peer, own)
		}
	}
}

func TestHoursBoundWhenAPositionInHistoryWasTaken(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		r.limit(
			iwf.Rule{Effect: "allow", Actions: []iwf.Action{iwf.ActionTrack}, Hours: []string{"00:00-01:00"}, TimeZone: "UTC"},
			iwf.Rule{Effect: "allow", Peers: []string{"lms"}, Actions: []iwf.Action{iwf.ActionHistory}}, iwf.Rule{Effect: "allow"})
		m, _ := r.directory.ByID(engine)
		within := message(2001, iwf.ReasonInterval, oslo).Report
		time.Sleep(2 * time.Hour)
		outside := message(2001, iwf.ReasonInterval, oslo).Report
		time.Sleep(time.Hour)
		r.turn(true)
		may := func(sink string, report iwf.Report) bool {
			return r.Disclose(r.t.Context(), iwf.Watcher{Sink: sink}, iwf.ActionHistory, m, &report) == nil
		}
		r.check(may(iwf.OperatorSink, within) && !may(iwf.OperatorSink, outside), "history gives an operator what tracking would not have")
		r.check(may("lms", outside), "a rule that names history is bound by another's hours")
	})
}

func TestALimitThatCannotBeMeantIsRefused(t *testing.T) {
	day := []string{"06:00-18:00"}
	for want, rule := range map[string]iwf.Rule{
		"[0].hours: limits what a rule allows": {Effect: "deny", Hours: day, TimeZone: "UTC"},
		"[0].max_duration: limits":             {Effect: "deny", MaxDuration: time.Hour},
		"[0].time_zone: must be given":         {Effect: "allow", Hours: day},
		"[0].time_zone: means nothing":         {Effect: "allow", TimeZone: "UTC"},
		"[0].hours: is empty":                  {Effect: "allow", Hours: []string{}},
		`[0].hours[0]: "night"`:                {Effect: "allow", Hours: []string{"night"}, TimeZone: "UTC"},
		"[0].pause: means nothing":             {Effect: "allow", Pause: time.Hour},
		"[0].max_duration: must be":            {Effect: "allow", MaxDuration: -time.Hour},
	} {
		if err := (iwf.Policy{rule}).Validate(); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestAGroupsWatcherIsToldWhenALimitHidesAMemberThatItSaw(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		r.limit(iwf.Rule{Effect: "allow", Hours: []string{"00:00-00:10"}, TimeZone: "UTC"})
		r.define(company, 0, engine, medic)
		r.subscribe(alice, company, atPowerOn)
		r.report(2001, iwf.ReasonPowerOn, oslo)
		r.expect("2001 power-on [power]")
		time.Sleep(11 * time.Minute)
		r.expect("2001 disabled") // and nothing of the medic, of whom it has never heard
	})
}
