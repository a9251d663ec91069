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

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// entryList is a History that knows only users.
type entryList struct {
	mu      sync.Mutex
	entries []iwf.Entry
}

func (l *entryList) Record(e iwf.Entry) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.entries = append(l.entries, e)
}

func (l *entryList) Find(_ context.Context, q iwf.Query, wanted func(*iwf.Entry) bool) (t iwf.Track, _ error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, e := range l.entries {
		if (q.Target == "" || e.Target == q.Target) && wanted(&e) {
			t.Entries = append(t.Entries, e)
		}
	}
	return t, nil
}

func (r *rig) keepHistory() {
	l := new(entryList)
	r.configure = func() { r.SetHistory(l) }
	r.crash()
}

func (r *rig) giveRadio(issi idmap.ISSI, user string) {
	r.t.Helper()
	testenv.Value(r.directory.Delete(r.t.Context(), fmt.Sprint(issi), ""))
	testenv.Value(r.directory.Create(r.t.Context(), idmap.Mapping{MCID: user, ISSI: issi}))
}

var historian = iwf.Watcher{Sink: iwf.OperatorSink, ID: "historian"}

func TestATrackBelongsToWhoHadTheRadioThen(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		_, err := r.History(r.t.Context(), historian, iwf.Query{Target: engine, Limit: 9})
		r.check(errors.Is(err, iwf.ErrNoHistory) && errors.Is(err, iwf.ErrUnsupported), "with no history: %v", err)
		r.keepHistory()
		const second, third = "sip:second@tetra.example.org", "sip:third@tetra.example.org"
		start := time.Now()
		var backlog []iwf.Message
		for _, next := range []string{second, third, ""} {
			time.Sleep(time.Minute)
			r.report(2001, iwf.ReasonInterval, oslo)
			time.Sleep(time.Minute)
			backlog = append(backlog, message(2001, iwf.ReasonInterval, oslo))
			time.Sleep(time.Minute)
			if next != "" {
				r.giveRadio(2001, next)
			}
		}
		for _, m := range backlog {
			m.Report.History = true
			r.Receive(m)
		}
		// Only the radio's last change of users is remembered, so the first user's backlog goes to nobody.
		for user, want := range map[string][]float64{engine: {1}, second: {4, 5}, third: {7, 8}} {
			var minutes []float64
			for _, e := range testenv.Value(r.History(r.t.Context(), historian, iwf.Query{Target: user, Limit: 9})).Entries {
				minutes = append(minutes, e.Time().Sub(start).Minutes())
			}
			r.check(slices.Equal(minutes, want), "%s has entries at the minutes %v, want %v", user, minutes, want)
		}
	})
}

func TestHistoryObeysThePolicyThenAndNowAndIsAudited(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		r.keepHistory()
		for _, issi := range []idmap.ISSI{2001, 2002, 2003, 2004} {
			r.report(issi, iwf.ReasonInterval, oslo)
		}
		// The engine moves from a covert radio to an open one, the medic the other way, and 2004 leaves.
		r.changeEngine(func(m *idmap.Mapping) { m.ISSI = 3001 })
		m, _ := r.directory.ByID(medic)
		m.ISSI = 3002
		testenv.Value(r.directory.Update(r.t.Context(), m, ""))
		testenv.Value(r.directory.Delete(r.t.Context(), "2004", ""))
		time.Sleep(time.Minute)
		r.report(3001, iwf.ReasonInterval, oslo)
		testenv.Must(r.t, r.SetPolicy(r.t.Context(), iwf.Policy{
			{Effect: "deny", Actions: []iwf.Action{iwf.ActionHistory}, Targets: []string{"2001", "3002", "2004"}}, {Effect: "allow"},
		}))

		track := testenv.Value(r.History(r.t.Context(), historian, iwf.Query{Target: engine, Limit: 9}))
		r.check(len(track.Entries) == 1 && track.Entries[0].ISSI == 3001 && track.Withheld, "the engine: %+v", track)
		for _, user := range []string{medic, idOf(2004)} {
			_, err := r.History(r.t.Context(), historian, iwf.Query{Target: user, Limit: 9})
			r.check(errors.Is(err, iwf.ErrForbidden), "%s: %v", user, err)
		}
		track = testenv.Value(r.History(r.t.Context(), historian, iwf.Query{Area: &geo.Area{Center: oslo, Radius: 300}, From: time.Now().Add(-time.Hour), Limit: 9}))
		r.check(len(track.Entries) == 2 && !track.Withheld, "the area: %+v", track)

		audit := r.audit.String()
		for _, line := range []string{
			"msg=history peer=operator requester=historian target=" + engine + " outcome=ok entries=1",
			"msg=history peer=operator requester=historian target=" + medic + " outcome=forbidden",
			"target=* outcome=ok since=", "area_radius_m=300 entries=2", "msg=history-found peer=operator requester=historian target=" + idOf(2003),
		} {
			r.check(strings.Contains(audit, line), "no %q in:\n%s", line, audit)
		}
		r.check(!strings.Contains(audit, "59.9"), "the audit log has the place:\n%s", audit)
	})
}

// recordsInOslo returns the keys of the stored events and emergencies that have that place.
func (r *rig) recordsInOslo() (keys []string) {
	synctest.Wait()
	for i := range iwf.Partitions {
		testenv.Must(r.t, r.store.LoadPartition(r.t.Context(), i, func(record iwf.Record) error {
			if strings.Contains(string(record.Value), fmt.Sprint(oslo.Lat)) {
				keys = append(keys, record.Key)
			}
			return nil
		}))
	}
	return keys
}

func TestEraseEmptiesQueuesAndSparesOnlyAnOpenEmergency(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		bergen := geo.Point{Lat: 60.3913, Lon: 5.3221}
		// One event waits in the store for a peer that is then taken out of the configuration.
		r.SetSink("old", r.lms, iwf.SinkOptions{Side: idmap.HomeMC})
		r.lms.failWith(errors.New("down"))
		r.subscribe(iwf.Watcher{Sink: "old"}, engine, every(30))
		r.report(2001, iwf.ReasonStatus, oslo)
		r.crash()
		r.subscribe(alice, engine, every(30))
		r.subscribe(alice, medic, every(30))
		r.report(2001, iwf.ReasonStatus, oslo)
		r.report(2002, iwf.ReasonStatus, bergen)
		r.report(2001, iwf.ReasonEmergency, oslo)

		erased := testenv.Value(r.Erase(r.t.Context(), engine, 0))
		open := testenv.Value(r.Emergencies(r.t.Context(), time.Time{}))
		r.check(len(erased.Open) == 1 && erased.Count == 2 && open[0].ID == erased.Open[0] && open[0].Report.Located, "erased %+v, and left %+v", erased, open)
		r.check(len(r.recordsInOslo()) == 2, "besides the emergency and its report, the store has %v", r.recordsInOslo())

		// The radio's next user is not the one who is erased.
		testenv.Value(r.CloseEmergency(r.t.Context(), historian, open[0].ID, "safe"))
		r.changeEngine(func(m *idmap.Mapping) { m.ISSI = 3001 })
		testenv.Value(r.directory.Create(r.t.Context(), idmap.Mapping{MCID: "sip:next@tetra.example.org", ISSI: 2001}))
		time.Sleep(time.Minute)
		r.report(2001, iwf.ReasonInterval, bergen)
		r.report(3001, iwf.ReasonEmergency, oslo)
		testenv.Must(r.t, r.ClearEmergency(r.t.Context(), historian, 3001))
		erased = testenv.Value(r.Erase(r.t.Context(), engine, 0))
		r.check(erased.Open == nil && r.recordsInOslo() == nil, "erased %+v, and the store has %v", erased, r.recordsInOslo())

		for _, restart := range []func(){func() {}, r.crash} {
			restart()
			for _, s := range testenv.Value(r.Positions(r.t.Context(), new(iwf.Cursor))) {
				r.check(s.Target != engine || !s.Report.Located, "a last position: %+v", s)
			}
			r.check(len(testenv.Value(r.Emergencies(r.t.Context(), time.Time{}))) == 2, "the emergencies are no longer on record")
			r.lms.failWith(nil)
			time.Sleep(time.Minute)
		}
		got := slices.DeleteFunc(r.lms.take(), func(n iwf.Notification) bool { return !n.Report.Located })
		r.check(len(got) == 1 && got[0].Target == medic, "the LMS got %+v", got)
	})
}
