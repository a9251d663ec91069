package iwf_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

var errFeedDown = errors.New("the feed is down")

// addFeed gives the gateway, and any that follows it, a feed for all radios but 2010.
func (r *rig) addFeed(name string, live bool) *sink {
	s := &sink{}
	covers := func(m idmap.Mapping) bool { return m.ISSI != 2010 }
	r.configure = func() { r.SetSink(name, s, iwf.SinkOptions{Window: 1, Feed: &iwf.Feed{Covers: covers, Live: live}}) }
	r.configure()
	return s
}

func (r *rig) expectFed(s *sink, want ...string) []iwf.Notification {
	r.t.Helper()
	all := s.take()
	var got []string
	for _, n := range all {
		line := fmt.Sprint(n.ISSI, " ", n.Report.Reason)
		switch {
		case n.EmergencyEnded:
			line = fmt.Sprint(n.ISSI, " ended")
		case !n.Report.Located:
			line += " nowhere"
		case n.Report.History:
			line += " past"
		case n.Report.Cached:
			line += " cached"
		}
		got = append(got, line)
	}
	r.check(slices.Equal(got, want), "the feed got %q, want %q", got, want)
	return all
}

func statusOf(issi idmap.ISSI, reason iwf.Reason, value uint16) iwf.Message {
	report := iwf.Report{Reason: reason, Status: value, HasStatus: true}
	return iwf.Message{ISSI: issi, From: idmap.HomeTETRA, HasReport: true, StatusOnly: true, Report: report}
}

func TestAFeedGetsAllThatIsHeardAndAsksForNothing(t *testing.T) {
	run(t, iwf.Config{ShareTalker: true}, func(r *rig) {
		all, live := r.addFeed("cad", false), r.addFeed("tak", true)
		var observed []string
		r.Observe(func(o iwf.Observation) { observed = append(observed, fmt.Sprint(o.Target, " ", o.Report.Reason)) })
		past, lost := message(2001, iwf.ReasonDistance, oslo), message(2001, iwf.ReasonFixLost, oslo)
		past.Report.History, lost.Report.Located = true, false
		for _, m := range []iwf.Message{
			message(2001, iwf.ReasonInterval, oslo), message(2001, iwf.ReasonTalk, oslo), past, lost, statusOf(2001, iwf.ReasonStatus, 32768),
			message(2010, iwf.ReasonInterval, oslo), message(3000, iwf.ReasonInterval, oslo),
		} {
			r.Receive(m)
			synctest.Wait()
		}
		r.expectFed(all, "2001 interval", "2001 unspecified", "2001 distance past", "2001 fix-lost nowhere", "2001 status nowhere")
		r.expectFed(live, "2001 interval", "2001 unspecified")
		r.check(len(observed) == 6 && observed[1] == engine+" unspecified", "observed %q", observed)
		time.Sleep(time.Hour)
		r.check(len(r.radios.take(^iwf.Ops(0))) == 0, "a radio was asked")
	})
}

func TestAFeedLosesNoPositionOfABurstButGetsOnlyTheNewestAfterAnOutage(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		feed := r.addFeed("cad", false)
		feed.answerWith(func(context.Context) error { time.Sleep(50 * time.Millisecond); return nil })
		for range 5 {
			r.report(2001, iwf.ReasonInterval, oslo)
		}
		time.Sleep(time.Second)
		r.check(len(feed.take()) == 5, "a position of the burst was lost")

		feed.failWith(errFeedDown)
		for i := range 10 {
			r.report(2001, iwf.ReasonInterval, geo.Point{Lat: oslo.Lat + float64(i)/1e4, Lon: oslo.Lon})
			time.Sleep(2 * time.Second)
		}
		feed.failWith(nil)
		time.Sleep(5 * time.Second)
		got := r.expectFed(feed, "2001 interval")
		r.check(got[0].Report.Position.Lat == oslo.Lat+9/1e4, "it got %v", got[0].Report.Position)
	})
}

func TestPolicyDecidesForAFeedWhenItHearsAndWhenItSends(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		feed := r.addFeed("cad", false)
		deny := func(target string) {
			testenv.Must(t, r.SetPolicy(t.Context(), iwf.Policy{{Effect: "deny", Peers: []string{"cad"}, Targets: []string{target}}, {Effect: "allow"}}))
		}
		deny(medic)
		feed.failWith(errFeedDown)
		r.report(2001, iwf.ReasonInterval, oslo)
		r.report(2001, iwf.ReasonEmergency, oslo)
		r.report(2002, iwf.ReasonInterval, oslo)
		r.report(2003, iwf.ReasonInterval, oslo)
		deny(engine)
		feed.failWith(nil)
		time.Sleep(5 * time.Second)
		r.expectFed(feed, "2003 interval")
	})
}

func TestAFeedsEmergencyGoesFirstOutlivesACrashAndIsNoAcceptance(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		feed := r.addFeed("cad", false)
		feed.answerWith(func(context.Context) error { time.Sleep(time.Second); return nil })
		r.lms.failWith(errFeedDown)
		for issi := idmap.ISSI(2002); issi <= 2005; issi++ {
			r.report(issi, iwf.ReasonInterval, oslo)
		}
		time.Sleep(time.Millisecond)
		r.report(2001, iwf.ReasonEmergency, oslo)
		time.Sleep(5 * time.Second)
		r.expectFed(feed, "2002 interval", "2001 emergency", "2003 interval", "2004 interval", "2005 interval")

		feed.failWith(errFeedDown)
		r.report(2001, iwf.ReasonEmergency, oslo)
		time.Sleep(time.Second)
		r.crash()
		feed.failWith(nil)
		time.Sleep(5 * time.Second)
		r.expectFed(feed, "2001 emergency")
		open := testenv.Value(r.Emergencies(t.Context(), time.Now()))
		r.check(len(open) == 1 && !open[0].Delivered && open[0].Accepted == nil, "the register has %+v", open)
	})
}

func TestALiveFeedIsRemindedOfAnEmergencyUntilItEnds(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		all, live := r.addFeed("cad", false), r.addFeed("tak", true)
		r.report(2001, iwf.ReasonInterval, oslo)
		blind := message(2001, iwf.ReasonEmergency, oslo)
		blind.Report.Located = false
		r.Receive(blind)
		time.Sleep(20 * time.Second)
		testenv.Must(r.t, r.ClearEmergency(r.t.Context(), alice, 2001))
		time.Sleep(time.Minute)
		r.expectFed(all, "2001 interval", "2001 emergency cached", "2001 ended")
		r.expectFed(live, "2001 interval", "2001 emergency cached", "2001 unspecified cached", "2001 unspecified cached", "2001 ended")

		r.report(2002, iwf.ReasonEmergency, oslo)
		time.Sleep(11 * time.Minute)
		r.expectFed(all, "2002 emergency", "2002 ended")
	})
}

func TestAFeedWithASubscriptionGetsWhatThatFiresAndNothingTwice(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		feed := r.addFeed("cad", false)
		r.subscribe(iwf.Watcher{Sink: "cad"}, engine, every(60))
		r.subscribe(alice, engine, every(30))
		for range 4 {
			time.Sleep(30 * time.Second)
			r.report(2001, iwf.ReasonInterval, oslo)
		}
		r.report(2001, iwf.ReasonEmergency, oslo)
		r.expectFed(feed, "2001 interval", "2001 interval", "2001 emergency")
	})
}

func TestAFeedLearnsOfAnEmergencysEndThoughItsPositionIsErased(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		feed := r.addFeed("cad", false)
		r.report(2001, iwf.ReasonEmergency, oslo)
		r.expectFed(feed, "2001 emergency")
		feed.failWith(errFeedDown)
		testenv.Must(r.t, r.ClearEmergency(r.t.Context(), alice, 2001))
		time.Sleep(time.Second)
		testenv.Value(r.Erase(r.t.Context(), engine, 0))
		feed.failWith(nil)
		time.Sleep(5 * time.Second)
		for _, n := range r.expectFed(feed, "2001 ended") {
			r.check(!n.Report.Located, "the end came with %v", n.Report.Position)
		}
	})
}
