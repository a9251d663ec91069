package iwf_test

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

func (r *rig) request(w iwf.Watcher, refresh bool, targets ...string) (iwf.Outcome, error) {
	return r.Request(r.t.Context(), iwf.Request{Watcher: w, Targets: targets, ID: "r-17", Refresh: refresh})
}

func TestRequestsShareOneQuestion(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		testenv.Value(r.request(alice, true, engine))
		outcome, err := r.request(bob, true, engine, "sip:nobody@tetra.example.org", engine)
		r.check(err == nil && len(outcome.Refused) == 1 && errors.Is(outcome.Refused[0].Err, iwf.ErrUnknownTarget), "%v, %v", outcome, err)
		r.check(len(r.radios.take(iwf.OpLocate)) == 1, "want one question for both")
		r.report(2001, iwf.ReasonRequest, oslo)
		for _, n := range r.expect("2001 request", "2001 request") {
			r.check(n.Answer && n.RequestID == "r-17" && n.Report.Position.Point == oslo, "%+v", n)
		}
	})
}

func TestRequestWithoutAPositionGivesTheCause(t *testing.T) {
	for cause, c := range map[string]struct {
		profile   string
		fail      error
		questions int
	}{
		"silent":      {questions: 3},
		"listen-only": {profile: "listen"},
		"unreachable": {fail: iwf.ErrUnavailable, questions: 7},
		"congested":   {fail: iwf.ErrBusy, questions: 7},
	} {
		t.Run(cause, func(t *testing.T) {
			run(t, iwf.Config{}, func(r *rig) {
				r.report(2001, iwf.ReasonInterval, oslo) // a last known position is no answer
				r.changeEngine(func(m *idmap.Mapping) { m.Profile = c.profile })
				r.radios.fail = c.fail
				testenv.Value(r.request(alice, false, engine))
				time.Sleep(21 * time.Second)
				r.expect("2001 " + cause)
				asked := len(r.radios.take(iwf.OpLocate))
				r.check(asked == c.questions, "%d questions, want %d", asked, c.questions)
			})
		})
	}
}

func TestNoFixIsNoPosition(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		testenv.Value(r.request(alice, true, engine))
		r.report(2001, iwf.ReasonRequest, geo.Point{Lat: 91})
		r.check(r.expect("2001 no-fix")[0].Report.Position == geo.Position{}, "a position came with no fix")
	})
}

func TestFreshFixServesARequestWithoutRefresh(t *testing.T) {
	run(t, iwf.Config{MaxAge: 10 * time.Second}, func(r *rig) {
		taken := time.Now()
		r.report(2001, iwf.ReasonInterval, oslo)
		time.Sleep(9 * time.Second)
		testenv.Value(r.request(alice, false, engine))
		got := r.expect("2001 interval")[0].Report
		r.check(got.Cached && got.Time.Equal(taken) && len(r.radios.take(iwf.OpLocate)) == 0, "%+v", got)

		testenv.Value(r.request(alice, true, engine))
		r.expect()
		r.report(2001, iwf.ReasonRequest, oslo)
		r.expect("2001 request")
		time.Sleep(11 * time.Second)
		testenv.Value(r.request(alice, false, engine))
		r.expect()
	})
}

func TestLimits(t *testing.T) {
	limits := iwf.Limits{TargetsPerRequest: 2, SubscriptionsPerTarget: 1, SubscriptionsPerPeer: 2, PendingRequests: 1, ReportsPerRadio: 1}
	run(t, iwf.Config{Limits: limits}, func(r *rig) {
		refused := func(text string) func(iwf.Outcome, error) {
			return func(_ iwf.Outcome, err error) {
				r.t.Helper()
				r.check(errors.Is(err, iwf.ErrLimit) && strings.Contains(err.Error(), text), "%v, want a limit on %q", err, text)
			}
		}
		subscribe := func(w iwf.Watcher, target string) (iwf.Outcome, error) {
			return r.Subscribe(r.t.Context(), []string{target}, iwf.Terms{Watcher: w, Criteria: []iwf.Criterion{every(30)}})
		}
		refused("3 targets")(r.request(alice, true, engine, medic, idOf(2003)))
		testenv.Value(r.request(alice, true, idOf(2005)))
		refused("pending")(r.request(alice, true, medic))
		testenv.Value(subscribe(alice, engine))
		testenv.Value(subscribe(alice, engine))
		refused("on the target")(subscribe(bob, engine))
		testenv.Value(subscribe(bob, medic))
		refused("by the peer")(subscribe(bob, idOf(2003)))

		for range 15 {
			r.report(2004, iwf.ReasonInterval, oslo)
		}
		r.report(2004, iwf.ReasonEmergency, oslo)
		r.expect("2004 emergency")
		r.check(r.Stats().OverRate == 5, "%d over the rate, want 5", r.Stats().OverRate)
	})
}

func TestTalkerLocation(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		voice := iwf.Watcher{Sink: iwf.OperatorSink, ID: "voice"}
		r.subscribe(alice, engine, iwf.Criterion{ID: "call", Kind: iwf.KindTalk})
		r.subscribe(bob, medic, every(30))
		r.report(2001, iwf.ReasonTalk, oslo)
		r.check(!r.expect("2001 talk [call]")[0].Report.Talker, "marked as the talker's without consent")
		r.report(2002, iwf.ReasonTalk, oslo)
		r.expect("2002 unspecified [every-30]")
		_, err := r.TalkerLocation(r.t.Context(), voice, 2001)
		r.check(errors.Is(err, iwf.ErrForbidden), "%v", err)

		r.changeEngine(func(m *idmap.Mapping) { m.Talker = idmap.SharingOn })
		r.report(2001, iwf.ReasonTalk, oslo)
		r.check(r.expect("2001 talk [call]")[0].Report.Talker, "not marked as the talker's")
		got, err := r.TalkerLocation(r.t.Context(), voice, 2001)
		r.check(err == nil && got.Located && len(r.radios.take(iwf.OpLocate)) == 0, "%+v, %v", got, err)

		testenv.Value(r.Cancel(r.t.Context(), []string{medic}, bob))
		time.Sleep(61 * time.Second)
		got, err = r.TalkerLocation(r.t.Context(), voice, 2001)
		r.check(err == nil && !got.Located && len(r.radios.take(iwf.OpLocate)) == 1, "stale fix: %+v, %v", got, err)
	})
}
