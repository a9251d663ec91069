package iwf_test

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv/property"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

var denyAlice = iwf.Policy{{Effect: "deny", Requesters: []string{alice.ID}}, {Effect: "allow"}}

func TestAQueuedAnswerLosesItsPositionToADenyRule(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		r.lms.failWith(errDown)
		testenv.Value(r.request(alice, true, engine))
		r.report(2001, iwf.ReasonRequest, oslo)
		waiting := make(chan error)
		go func() { _, err := r.Locate(r.t.Context(), alice, medic, true); waiting <- err }()
		synctest.Wait()
		testenv.Must(r.t, r.SetPolicy(r.t.Context(), denyAlice))
		r.report(2002, iwf.ReasonRequest, oslo)
		r.check(errors.Is(<-waiting, iwf.ErrForbidden), "Locate answered")
		r.lms.failWith(nil)
		time.Sleep(3 * time.Second)
		r.expect("2001 revoked")
	})
}

func TestATalkerIsAuditedAndNotSentOnceSharingIsOff(t *testing.T) {
	run(t, iwf.Config{ShareTalker: true}, func(r *rig) {
		r.report(2002, iwf.ReasonTalk, oslo)
		r.lms.failWith(errDown)
		r.check(strings.Contains(r.audit.String(), `msg=talker peer=lms requester="" target=`+medic), "%s", &r.audit)
		r.report(2001, iwf.ReasonTalk, oslo)
		r.changeEngine(func(m *idmap.Mapping) { m.Talker = idmap.SharingOff })
		r.lms.failWith(nil)
		time.Sleep(3 * time.Second)
		r.expect("2002 talk")
	})
}

func TestAFormerUsersFixIsNotTheNewUsers(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		const newcomer = "sip:newcomer@tetra.example.org"
		r.changeEngine(func(m *idmap.Mapping) { m.ISSI = 3001 }) // of 2001 nothing has been heard
		time.Sleep(time.Minute)
		old := message(2001, iwf.ReasonInterval, oslo)
		time.Sleep(time.Minute)
		testenv.Value(r.directory.Create(r.t.Context(), idmap.Mapping{MCID: newcomer, ISSI: 2001}))
		r.subscribe(alice, newcomer, every(30))
		r.crash()
		r.Receive(old)
		r.expect("2001 no-fix [every-30]")
		old.Report.Reason = iwf.ReasonEmergency
		r.Receive(old)
		r.check(r.expect("2001 no-fix")[0].Report.Emergency, "the emergency is lost with the position")
		time.Sleep(30 * time.Second)
		r.report(2001, iwf.ReasonInterval, oslo)
		r.expect("2001 interval [every-30]")
	})
}

// A node that has just thawed may hear of a new user's emergency before it hears of the swap.
func TestAFormerUsersTriggerIsNotTheNewUsers(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		r.SetSink("lms", r.lms, iwf.SinkOptions{Side: idmap.HomeMC, Audience: func(idmap.Mapping, iwf.Report) []iwf.Watcher { return []iwf.Watcher{alice} }})
		r.subscribe(alice, engine, every(30))
		r.lms.failWith(errDown)
		r.report(2001, iwf.ReasonInterval, oslo)
		alarm := message(2001, iwf.ReasonEmergency, oslo)
		alarm.User = medic
		r.Accept(alarm)
		r.lms.failWith(nil)
		time.Sleep(3 * time.Second)
		got := r.expect("2001 interval [every-30]", "2001 emergency")
		r.check(got[0].Target == engine && got[1].Target == medic, "%+v", got)
	})
}

func TestARemovedWatchersRadioStopsReporting(t *testing.T) {
	for name, remove := range map[string]func(*rig){
		"peer": func(r *rig) { r.RemoveSink("lms") },
		"user": func(r *rig) {
			r.SetSink("lms", r.lms, iwf.SinkOptions{Side: idmap.HomeMC, Knows: func(id string) bool { return id != alice.ID }})
			r.Remap()
		},
	} {
		run(t, iwf.Config{}, func(r *rig) {
			r.subscribe(alice, engine, every(30))
			synctest.Wait()
			remove(r)
			r.check(len(r.radios.take(iwf.OpRemove)) == 1, "%s: the radio keeps its trigger", name)
		})
	}
}

// truth is who may have what, kept apart from the gateway.
type truth struct {
	mu      sync.Mutex
	users   map[string]idmap.Mapping
	denied  []string // "peer requester target action"
	removed map[string]bool
	down    bool
	// unlimited is set if there are no limits on tracking, and off has the users who have turned it off.
	unlimited bool
	off       map[string]bool
	// fixes has what held when each was taken, by its latitude.
	fixes map[float64]origin
	// runs has when each watcher was first and last given a target's position, without a pause.
	runs  map[string][2]time.Time
	leaks []string
	// overrides has the audit lines that are owed.
	overrides []string
	located   int
}

type origin struct {
	user string
	off  bool
	at   time.Time
}

// The peer fire and the feed have the even minutes, and bob at the LMS has a duration.
const maxDuration, pause = 15 * time.Second, 8 * time.Second

func limitedPolicy() iwf.Policy {
	var even []string
	for minute := 0; minute < 60; minute += 2 {
		even = append(even, fmt.Sprintf("01:%02d-01:%02d", minute, minute+1))
	}
	return iwf.Policy{
		{Effect: "allow", Peers: []string{"fire", "cad"}, Hours: even, TimeZone: "Etc/GMT-1"},
		{Effect: "allow", Requesters: []string{bob.ID}, MaxDuration: maxDuration, Pause: pause},
		{Effect: "allow"},
	}
}

// limited reports whether a limit on tracking holds for a position that is given now. The lock is held.
func (w *truth) limited(to iwf.Watcher, target string, r iwf.Report) bool {
	fix, now := w.fixes[r.Position.Lat], time.Now()
	switch {
	case w.unlimited:
		return false
	case w.off[target] || fix.off:
		return true
	case to.Sink != "lms":
		return now.UTC().Minute()%2 == 1 || fix.at.UTC().Minute()%2 == 1
	case to != bob || r.Emergency:
		return false
	}
	run := w.runs[target]
	if now.Sub(run[1]) >= pause {
		run[0] = now
	}
	w.runs[target] = [2]time.Time{run[0], now}
	return now.Sub(run[0]) > maxDuration
}

// given judges a position that reaches a watcher by any way. The lock is held.
func (w *truth) given(to iwf.Watcher, target string, r iwf.Report, allowed bool) {
	w.located++
	limited := w.limited(to, target, r)
	if !allowed || w.removed[to.Sink] || w.fixes[r.Position.Lat].user != target || limited && !r.Emergency {
		w.leaks = append(w.leaks, fmt.Sprintf("at %v, %v got %s at %+v", time.Now(), to, target, r))
	}
	// Where a deny rule decides, an emergency that goes all the same overrides no hours.
	if limited && (w.off[target] || !w.denies(to, target, iwf.ActionTrack)) {
		w.overrides = append(w.overrides, fmt.Sprintf("msg=emergency-override peer=%s requester=%s target=%s", to.Sink, cmp.Or(to.ID, `""`), target))
	}
}

func (w *truth) denies(to iwf.Watcher, target string, a iwf.Action) bool {
	return slices.Contains(w.denied, fmt.Sprint(to.Sink, " ", to.ID, " ", target, " ", a))
}

type judge struct {
	*truth
	peer string
}

// Deliver judges every try, since one that fails may still have arrived.
func (j judge) Deliver(_ context.Context, batch []iwf.Notification) error {
	j.mu.Lock()
	defer j.mu.Unlock()
	for _, n := range batch {
		if !n.Report.Located {
			continue
		}
		to := iwf.Watcher{Sink: j.peer, ID: n.Watcher.ID}
		may := func(a iwf.Action) bool { return !j.denies(to, n.Target, a) }
		user, mapped := j.users[n.Target]
		allowed := (mapped || n.Report.Reason == iwf.ReasonEmergency) && may(iwf.ActionTrack)
		switch {
		case n.Answer:
			allowed = mapped && may(iwf.ActionLocate)
		case j.peer == "cad":
			allowed = mapped || n.Report.Emergency
		case n.Watcher.ID == "":
			allowed = n.Report.Talker || n.Report.Reason == iwf.ReasonEmergency
		}
		if n.Report.Talker {
			allowed = allowed && user.Talker == idmap.SharingOn && may(iwf.ActionTalker)
		}
		j.given(to, n.Target, n.Report, allowed)
	}
	if j.down {
		return errDown
	}
	return nil
}

func TestNoPositionReachesAnyoneWhoMayNotHaveItThen(t *testing.T) {
	peers, ids, actions := []string{"lms", "fire"}, []string{engine, medic}, []iwf.Action{iwf.ActionLocate, iwf.ActionTrack, iwf.ActionTalker}
	located, overrides := 0, 0
	property.Check(t, func(rt *rapid.T) {
		steps := rapid.SliceOfN(rapid.IntRange(0, 1<<12-1), 60, 160).Draw(rt, "steps")
		w := &truth{users: map[string]idmap.Mapping{}, removed: map[string]bool{}, off: map[string]bool{}}
		w.fixes, w.runs = map[float64]origin{}, map[string][2]time.Time{}
		// A quarter of the runs have no limits, as the gateway then takes short cuts.
		w.unlimited = rapid.IntRange(0, 3).Draw(rt, "limits") == 3
		run(t, iwf.Config{EmergencyHold: 5 * time.Second, MaxAge: time.Duration(steps[0]%2) * time.Minute}, func(r *rig) {
			ctx, policy, off, on := r.t.Context(), limitedPolicy(), []uint16{statusOff}, []uint16{statusOn}
			if w.unlimited {
				policy, off, on = iwf.Policy{{Effect: "allow"}}, nil, nil
			}
			configure := func() {
				r.SetTrackingStatuses(off, on)
				r.SetSink("cad", judge{w, "cad"}, iwf.SinkOptions{Feed: &iwf.Feed{Covers: func(idmap.Mapping) bool { return true }}})
				testenv.Must(t, r.SetPolicy(ctx, policy))
				for _, peer := range peers {
					if w.removed[peer] {
						r.RemoveSink(peer)
					} else {
						var sink iwf.Sink = judge{w, peer}
						if peer == "lms" && steps[1]%2 == 0 {
							sink = &pipeline{Sink: sink}
						}
						r.SetSink(peer, sink, iwf.SinkOptions{Side: idmap.HomeMC, Audience: emergenciesOnly, Batch: 2, Linger: time.Second})
					}
				}
			}
			// The truth changes at one moment with the gateway: nothing is delivered in between.
			change := func(do func()) {
				synctest.Wait()
				w.mu.Lock()
				defer w.mu.Unlock()
				do()
				for _, id := range ids {
					delete(w.users, id)
					if m, ok := r.directory.ByID(id); ok {
						w.users[id] = m
					}
				}
			}
			r.configure = configure
			change(configure)
			var late []iwf.Message
			for i, step := range steps {
				step = (step + 37*i) % (1 << 12) // rapid prefers small numbers
				bit := func(n int) int { return step >> (4 + n) & 1 }
				watcher, id := iwf.Watcher{Sink: peers[bit(0)], ID: []string{alice.ID, bob.ID}[bit(1)]}, ids[bit(2)]
				issi := []idmap.ISSI{2001, 2002, 3001}[step>>7%3]
				switch step % 16 {
				case 0, 1:
					_, _ = r.Subscribe(ctx, []string{id}, iwf.Terms{Watcher: watcher, Criteria: []iwf.Criterion{every(30), {Kind: iwf.KindTalk}}})
				case 2:
					_, _ = r.request(watcher, true, id)
				case 3:
					action := actions[step>>9%3]
					change(func() {
						w.denied = append(w.denied, fmt.Sprint(watcher.Sink, " ", watcher.ID, " ", id, " ", action))
						rule := iwf.Rule{Effect: "deny", Peers: []string{watcher.Sink}, Requesters: []string{watcher.ID}, Targets: []string{id}, Actions: []iwf.Action{action}}
						policy = slices.Insert(policy, 0, rule)
						configure()
					})
				case 4:
					change(func() { w.removed[watcher.Sink] = bit(6)+bit(7) == 0; configure() })
				case 5:
					change(func() {
						m := idmap.Mapping{MCID: id, ISSI: issi, Talker: idmap.Sharing(1 + bit(0))}
						if holder, taken := r.directory.ByISSI(issi); taken && holder.MCID != id {
							testenv.Value(r.directory.Delete(ctx, holder.MCID, ""))
						}
						if _, mapped := r.directory.ByID(id); mapped {
							testenv.Value(r.directory.Update(ctx, m, ""))
						} else {
							testenv.Value(r.directory.Create(ctx, m))
						}
					})
				case 6:
					change(func() { w.down = !w.down })
				case 7:
					time.Sleep(time.Duration(3+20*bit(0)) * time.Second)
				case 8:
					if bit(0)+bit(1) == 0 {
						r.crash()
					}
				case 9:
					for _, m := range late {
						r.Receive(m)
					}
					late = nil
				case 10:
					holder, _ := r.directory.ByISSI(issi)
					change(func() {
						w.off[holder.MCID] = bit(0)+bit(1) == 0
						r.Receive(switchStatus(issi, w.off[holder.MCID]))
					})
				case 11:
					holder, _ := r.directory.ByISSI(issi)
					report, _ := r.TalkerLocation(ctx, watcher, issi)
					if report.Located {
						change(func() {
							w.given(watcher, holder.MCID, report, holder.Talker == idmap.SharingOn && !w.denies(watcher, holder.MCID, iwf.ActionTalker))
						})
					}
				default:
					m := message(issi, []iwf.Reason{iwf.ReasonInterval, iwf.ReasonTalk, iwf.ReasonStatus, iwf.ReasonEmergency}[step>>9%7/2], oslo)
					m.Report.Status, m.Report.HasStatus, m.Report.Position.Lat = uint16(i), true, oslo.Lat+float64(i)/1e6
					holder, _ := r.directory.ByISSI(issi)
					change(func() { w.fixes[m.Report.Position.Lat] = origin{holder.MCID, w.off[holder.MCID], time.Now()} })
					if bit(0)+bit(1) == 0 && holder.MCID != "" {
						late = append(late, m)
					} else {
						r.Receive(m)
					}
				}
				// Fixes are dated to the second, and steps fall between the gateway's own ticks.
				time.Sleep(time.Second + 1009*time.Microsecond)
			}
			change(func() { w.down = false })
			time.Sleep(5 * time.Second)
			change(func() {
				audit := r.audit.String()
				for _, line := range w.overrides {
					if !strings.Contains(audit, line) {
						w.leaks = append(w.leaks, "the audit log lacks "+line)
					}
				}
			})
		})
		located, overrides = located+w.located, overrides+len(w.overrides)
		if len(w.leaks) > 0 {
			rt.Fatal(w.leaks[0])
		}
	})
	if located < 100 || overrides < 10 {
		t.Errorf("only %d positions were delivered, %d of them over a limit", located, overrides)
	}
}
