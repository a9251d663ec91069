package iwf_test

import (
	"context"
	"errors"
	"regexp"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv/property"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

var errDown = errors.New("connection refused")

func TestOutageKeepsEventsAndTheNewestPosition(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		r.subscribe(alice, engine, every(30))
		r.lms.failWith(errDown)
		for i, reason := range []iwf.Reason{iwf.ReasonStatus, iwf.ReasonInterval, iwf.ReasonStatus, iwf.ReasonInterval, iwf.ReasonInterval} {
			r.report(2001, reason, oslo.Move(0, float64(i)))
			time.Sleep(30 * time.Second)
		}
		r.lms.failWith(nil)
		time.Sleep(2 * time.Second)
		got := r.expect("2001 status [every-30]", "2001 status [every-30]", "2001 interval [every-30]")
		r.check(got[2].Report.Position.Point == oslo.Move(0, 4) && got[0].Report.Cached, "%+v", got)
	})
}

func TestEventsSurviveACrashOnce(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		r.subscribe(alice, engine, iwf.Criterion{Kind: iwf.KindCellChange})
		r.lms.failWith(errDown)
		r.report(2001, iwf.ReasonStatus, oslo)
		r.report(2001, iwf.ReasonEmergency, oslo)
		testenv.Must(r.t, r.Sync(r.t.Context()))
		r.crash()
		r.lms.failWith(nil)
		time.Sleep(2 * time.Second)
		r.expect("2001 status", "2001 emergency")
		r.crash()
		r.expect()
	})
}

func TestStoreOutage(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		r.subscribe(alice, engine, every(30))
		r.store.SetDown(true)
		_, err := r.Cancel(r.t.Context(), []string{engine}, alice)
		r.check(errors.Is(err, iwf.ErrUnavailable), "%v", err)
		r.report(2001, iwf.ReasonInterval, oslo)
		r.report(2002, iwf.ReasonEmergency, oslo)
		r.expect("2001 interval [every-30]", "2002 emergency")

		r.lms.failWith(errDown)
		r.report(2003, iwf.ReasonEmergency, oslo)
		r.check(errors.Is(r.Sync(r.t.Context()), iwf.ErrUnavailable), "an event that is nowhere safe was acknowledged")
		r.store.SetDown(false)
		time.Sleep(2 * time.Second)
		r.crash()
		r.lms.failWith(nil)
		time.Sleep(2 * time.Second)
		r.expect("2003 emergency")
	})
}

func TestRetryAfterPausesAllButANewEmergency(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		r.subscribe(alice, engine, every(60))
		r.lms.failWith(&iwf.RetryAfter{Wait: 20 * time.Second})
		r.report(2001, iwf.ReasonInterval, oslo)
		r.lms.failWith(nil)
		r.report(2002, iwf.ReasonEmergency, oslo)
		time.Sleep(19 * time.Second)
		r.expect("2002 emergency")
		time.Sleep(time.Second)
		r.expect("2001 interval [every-60]")

		r.lms.failWith(iwf.ErrRejected)
		r.report(2001, iwf.ReasonStatus, oslo)
		r.lms.failWith(nil)
		time.Sleep(10 * time.Second)
		r.expect()
		r.check(r.Stats().Sinks[0].Rejected == 1, "%+v", r.Stats().Sinks)
	})
}

func TestStuckSinkHoldsUpNoOtherAndStaysBounded(t *testing.T) {
	run(t, iwf.Config{Limits: iwf.Limits{QueuePerPeer: 4}}, func(r *rig) {
		stuck := &sink{answer: func(ctx context.Context) error { <-ctx.Done(); return ctx.Err() }}
		r.SetSink("stuck", stuck, iwf.SinkOptions{Side: idmap.HomeMC, Window: 1})
		for issi := idmap.ISSI(2001); issi <= 2010; issi++ {
			r.subscribe(alice, idOf(issi), every(30))
			r.subscribe(iwf.Watcher{Sink: "stuck"}, idOf(issi), every(30))
			r.report(issi, iwf.ReasonInterval, oslo)
		}
		r.check(len(r.lms.take()) == 10, "the healthy sink was held up")
		stuck.answerWith(nil)
		r.report(2010, iwf.ReasonEmergency, oslo)
		got, stats := stuck.take(), r.Stats().Sinks[1]
		r.check(len(got) == 1 && got[0].Report.Emergency, "the emergency did not pass the full queue: %+v", got)
		r.check(stats.QueuedPositions == 4 && stats.Dropped == 6, "%+v", stats)
	})
}

func TestItIsBackloggedOnlyWhileNoSinkKeepsUp(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		r.SetSink("lms", r.lms, iwf.SinkOptions{Side: idmap.HomeMC, Window: 2})
		r.SetSink("fire", r.lms, iwf.SinkOptions{Side: idmap.HomeMC, Window: 2})
		r.lms.answerWith(func(ctx context.Context) error { <-ctx.Done(); return ctx.Err() })
		for issi := idmap.ISSI(2001); issi <= 2005; issi++ {
			r.check(!r.Backlogged(), "it is backlogged before %d", issi)
			r.subscribe(alice, idOf(issi), every(30))
			r.report(issi, iwf.ReasonInterval, oslo)
		}
		r.check(r.Backlogged(), "five positions are no backlog for a window of two")
		r.subscribe(iwf.Watcher{Sink: "fire"}, idOf(2006), every(30))
		r.report(2006, iwf.ReasonInterval, oslo)
		r.check(!r.Backlogged(), "a slow sink would hold up another")
	})
}

func TestBatchesFillOrLingerButAnEmergencyDoesNotWait(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		r.SetSink("lms", r.lms, iwf.SinkOptions{Side: idmap.HomeMC, Batch: 4, Linger: time.Second, Audience: emergenciesOnly})
		for issi := idmap.ISSI(2001); issi <= 2006; issi++ {
			r.subscribe(alice, idOf(issi), every(30))
			r.report(issi, iwf.ReasonInterval, oslo)
		}
		r.report(2010, iwf.ReasonEmergency, oslo)
		time.Sleep(time.Second)
		r.lms.take()
		r.check(slices.Equal(r.lms.batches, []int{4, 1, 2}), "batches of %v", r.lms.batches)
	})
}

// Whatever fails and whenever the gateway is killed, each event that Sync
// acknowledged arrives, and first arrivals are in order for each target.
func TestEventsArriveInOrderWhateverFails(t *testing.T) {
	property.Check(t, func(rt *rapid.T) {
		steps := rapid.SliceOfN(rapid.IntRange(0, 9), 10, 80).Draw(rt, "steps")
		batch := rapid.IntRange(1, 3).Draw(rt, "batch")
		sent, got := map[idmap.ISSI][]uint16{}, map[idmap.ISSI][]uint16{}
		run(t, iwf.Config{}, func(r *rig) {
			r.subscribe(alice, engine, every(30))
			r.subscribe(alice, medic, every(30))
			for i, step := range steps {
				r.SetSink("lms", r.lms, iwf.SinkOptions{Side: idmap.HomeMC, Batch: batch, Window: 2})
				switch issi := idmap.ISSI(2001 + i%2); step {
				case 0:
					r.crash()
				case 1:
					r.lms.failWith(errDown)
				case 2:
					r.lms.answerWith(func(context.Context) error { time.Sleep(300 * time.Millisecond); return nil })
				case 3:
					time.Sleep(400 * time.Millisecond)
				case 4, 5:
					r.report(issi, iwf.ReasonInterval, oslo)
				default:
					m := message(issi, []iwf.Reason{iwf.ReasonStatus, iwf.ReasonEmergency}[step/9], oslo)
					m.Report.Status, m.Report.HasStatus = uint16(i), true
					r.Receive(m)
					testenv.Must(r.t, r.Sync(r.t.Context()))
					sent[issi] = append(sent[issi], uint16(i))
				}
			}
			r.lms.failWith(nil)
			time.Sleep(5 * time.Second)
			for _, n := range r.lms.take() {
				if n.Report.HasStatus && !slices.Contains(got[n.ISSI], n.Report.Status) {
					got[n.ISSI] = append(got[n.ISSI], n.Report.Status)
				}
			}
		})
		for issi := range sent {
			if !slices.Equal(got[issi], sent[issi]) {
				rt.Fatalf("%d: got %v, want %v", issi, got[issi], sent[issi])
			}
		}
	})
}

func TestAnUnmappedRadioIsNamedInTheLogWithoutAFlood(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		for _, reason := range []iwf.Reason{iwf.ReasonInterval, iwf.ReasonInterval, iwf.ReasonEmergency, iwf.ReasonEmergency} {
			r.report(2001, iwf.ReasonInterval, oslo)
			r.report(7007, reason, oslo)
		}
		time.Sleep(time.Second)
		r.report(7008, iwf.ReasonInterval, oslo)
		got := regexp.MustCompile(`issi=.*`).FindAllString(r.log.String(), -1)
		want := []string{`issi=7007 via="" emergency=false`, `issi=7007 via="" emergency=true`, `issi=7008 via="" emergency=false`}
		r.check(slices.Equal(got, want), "the log has %q", got)
	})
}
