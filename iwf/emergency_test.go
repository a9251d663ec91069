package iwf_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

var (
	operator     = iwf.Watcher{Sink: iwf.OperatorSink, ID: "control-room"}
	errForbidden = fmt.Errorf("%w: 403 Forbidden", iwf.ErrRejected)
)

// journal is an iwf.Journal in memory.
type journal struct {
	mu      sync.Mutex
	entries [][]byte
}

func (j *journal) Append(entry []byte) error {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.entries = append(j.entries, entry)
	return nil
}

func (j *journal) Entries() [][]byte {
	j.mu.Lock()
	defer j.mu.Unlock()
	return slices.Clone(j.entries)
}

func (j *journal) Drop(n int) error {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.entries = j.entries[n:]
	return nil
}

// entry returns the register's only emergency.
func (r *rig) entry() iwf.Emergency {
	r.t.Helper()
	synctest.Wait()
	all := testenv.Value(r.Emergencies(r.t.Context(), time.Time{}))
	r.check(len(all) == 1, "the register has %+v", all)
	return all[0]
}

func (r *rig) fallback(side idmap.Home) *sink {
	s := &sink{}
	r.SetSink("standby", s, iwf.SinkOptions{Side: side})
	r.SetFallback([]iwf.Watcher{{Sink: "standby"}})
	return s
}

func (r *rig) status(issi idmap.ISSI, reason iwf.Reason, status uint16) {
	report := iwf.Report{Reason: reason, HasStatus: true, Status: status}
	r.Receive(iwf.Message{ISSI: issi, From: idmap.HomeTETRA, HasReport: true, StatusOnly: true, Report: report})
	synctest.Wait()
}

func TestAnAcceptedEmergencyIsRecordedAndCloses(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		standby := r.fallback(idmap.HomeMC)
		r.report(2001, iwf.ReasonEmergency, oslo)
		time.Sleep(time.Minute)
		r.report(2001, iwf.ReasonEmergency, oslo.Move(0, 50))
		r.expect("2001 emergency", "2001 emergency")
		testenv.Value(r.AcknowledgeEmergency(r.t.Context(), operator, r.entry().ID))
		r.check(len(standby.take()) == 0, "the fallback was told")
		r.crash()
		e := r.entry()
		r.check(e.Target == engine && e.Count == 2 && e.Delivered && e.Accepted[0].Watcher.Sink == "lms" && e.Acknowledged.By == operator &&
			e.Closed.At.IsZero() && e.Report.Position.Point == oslo.Move(0, 50), "%+v", e)
		time.Sleep(11 * time.Minute)
		r.expect()
		r.check(!r.entry().Closed.At.IsZero() && r.Stats().OpenEmergencies == 0, "%+v", r.entry())
		r.check(len(testenv.Value(r.Emergencies(r.t.Context(), time.Now()))) == 0, "it is listed as open")
	})
}

func TestARefusedEmergencyIsOfferedUntilItIsAccepted(t *testing.T) {
	for _, refusal := range []error{errForbidden, errDown, &iwf.RetryAfter{Wait: time.Hour}} {
		run(t, iwf.Config{}, func(r *rig) {
			webhook, last := r.fallback(""), time.Now()
			r.lms.answerWith(func(context.Context) error {
				if time.Since(last) > 30*time.Second {
					t.Errorf("%v: it was left alone for %v", refusal, time.Since(last))
				}
				last = time.Now()
				return refusal
			})
			r.report(2001, iwf.ReasonEmergency, oslo)
			time.Sleep(6 * time.Second)
			got := webhook.take()
			r.check(len(got) == 1 && got[0].Fallback && got[0].Target == engine && got[0].Report.Located, "the fallback got %+v", got)
			time.Sleep(20 * time.Minute)
			e := r.entry()
			r.check(!e.Delivered && e.Closed.At.IsZero() && strings.Contains(e.LastError, refusal.Error()), "%+v", e)
			r.check(r.Stats().UndeliveredEmergencies == 1 && len(webhook.take()) == 0, "%+v", r.Stats())
			r.crash()
			r.lms.failWith(nil)
			time.Sleep(30 * time.Second)
			r.check(r.expect("2001 emergency")[0].Report.Cached && r.entry().Delivered, "%+v", r.entry())
		})
	}
}

func TestAnOperatorClosesAnEmergencyThatNoPeerTakes(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		ctx := r.t.Context()
		r.lms.failWith(errForbidden)
		r.report(2001, iwf.ReasonEmergency, oslo)
		for _, id := range []string{"", "2001-x", "engine"} {
			_, err := r.CloseEmergency(ctx, operator, id, "")
			r.check(errors.Is(err, iwf.ErrUnknownTarget), "%q: %v", id, err)
		}
		testenv.Value(r.CloseEmergency(ctx, operator, r.entry().ID, "a test of the button"))
		time.Sleep(time.Minute)
		r.crash()
		r.lms.failWith(nil)
		time.Sleep(time.Minute)
		r.expect()
		e := r.entry()
		r.check(e.Closed.By == operator && e.Closed.Reason == "a test of the button" && !e.Delivered, "%+v", e)
		r.check(testenv.Value(r.Inspect(ctx, 2001)).EmergencyEnds.IsZero(), "the radio is still in its emergency")
		r.check(strings.Contains(r.audit.String(), "msg=close-emergency peer=operator requester=control-room target="+engine), "%s", &r.audit)
	})
}

func TestAnUnmappedRadiosEmergencyTakesTheFallback(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		for range 10 {
			r.status(7007, iwf.ReasonEmergency, 0)
		}
		r.crash()
		e := r.entry()
		r.check(e.ISSI == 7007 && e.Target == "" && !e.Delivered, "%+v", e)
		standby := r.fallback(idmap.HomeTETRA)
		time.Sleep(15 * time.Second)
		r.report(7007, iwf.ReasonEmergency, oslo)
		got := standby.take()
		r.check(len(got) == 2 && got[0].ISSI == 7007 && got[0].Fallback && !got[0].Report.Located && got[1].Report.Located, "the fallback got %+v", got)
		r.check(r.entry().Delivered, "%+v", r.entry())
		r.expect()
	})
}

func TestAnEmergencyFollowsItsUserToAnotherRadio(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		ctx := r.t.Context()
		r.report(2001, iwf.ReasonEmergency, oslo)
		r.changeEngine(func(m *idmap.Mapping) { m.ISSI = 3001 })
		time.Sleep(2 * time.Second)
		r.check(!testenv.Value(r.Inspect(ctx, 3001)).EmergencyEnds.IsZero(), "the new radio is in no emergency")
		time.Sleep(time.Hour)
		e := r.entry()
		r.check(e.Reassigned && e.Closed.At.IsZero() && e.Target == engine && e.ISSI == 2001, "%+v", e)
	})
}

func TestAnEmergencyOutlivesTheStoresOutage(t *testing.T) {
	for name, interrupt := range map[string]func(*rig){
		"a kill": func(r *rig) { r.crash() },
		"a lost lease": func(r *rig) {
			r.check(r.Release(r.t.Context(), iwf.PartitionOf(2001)) != nil, "the store works")
			r.store.SetDown(false)
			testenv.Must(r.t, r.Acquire(r.t.Context(), iwf.PartitionOf(2001)))
		},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, iwf.Config{}, func(r *rig) {
				r.store.SetDown(true)
				r.lms.failWith(errDown)
				r.report(2001, iwf.ReasonEmergency, oslo)
				time.Sleep(time.Minute)
				interrupt(r)
				r.lms.failWith(nil)
				time.Sleep(3 * time.Second)
				r.expect("2001 emergency")
				seen := testenv.Value(r.Positions(r.t.Context(), &iwf.Cursor{}))
				r.check(len(seen) == 1 && seen[0].Emergency && seen[0].Report.Position.Point == oslo, "the map shows %+v", seen)
				r.check(r.entry().Delivered && len(r.journal.Entries()) == 0, "%+v, and the journal has %q", r.entry(), r.journal.Entries())
			})
		})
	}
}

func TestTheJournalRepeatsNothingThatIsStored(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		r.report(2001, iwf.ReasonEmergency, oslo)
		r.check(len(r.journal.Entries()) == 1, "the journal has %q", r.journal.Entries())
		r.crash()
		time.Sleep(time.Minute)
		r.expect("2001 emergency")
		r.check(r.entry().Count == 1, "%+v", r.entry())
	})
}

func TestAStatusIsOneEmergencyWithTheLastKnownPosition(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		taken := time.Now()
		r.report(2001, iwf.ReasonInterval, oslo)
		time.Sleep(time.Minute)
		for range 10 {
			r.status(2001, iwf.ReasonEmergency, 0)
		}
		alarm := r.expect("2001 emergency")[0].Report
		r.check(alarm.Cached && alarm.Time.Equal(taken) && alarm.HasStatus, "%+v", alarm)
		asked := r.radios.take(iwf.OpLocate)
		r.check(len(asked) == 1 && asked[0].Priority == iwf.PriorityEmergency, "the radio was sent %+v", asked)
		r.report(2001, iwf.ReasonRequest, oslo.Move(0, 100))
		r.check(!r.expect("2001 emergency")[0].Report.Cached, "the new position is marked as old")
		r.status(2001, iwf.ReasonEmergency, 0)
		r.report(2001, iwf.ReasonRequest, oslo)
		r.expect()
		r.check(r.entry().Report.Position.Point == oslo.Move(0, 100), "%+v", r.entry())
	})
}
