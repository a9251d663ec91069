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

	"pgregory.net/rapid"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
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
	// whose has the user who had the radio when each fix was taken, by its status.
	whose   map[uint16]string
	leaks   []string
	located int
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
		j.located++
		may := func(a iwf.Action) bool {
			return !slices.Contains(j.denied, fmt.Sprint(j.peer, " ", n.Watcher.ID, " ", n.Target, " ", a))
		}
		user, mapped := j.users[n.Target]
		allowed := (mapped || n.Report.Reason == iwf.ReasonEmergency) && may(iwf.ActionTrack)
		switch {
		case n.Answer:
			allowed = mapped && may(iwf.ActionLocate)
		case n.Watcher.ID == "":
			allowed = n.Report.Talker || n.Report.Reason == iwf.ReasonEmergency
		}
		if n.Report.Talker {
			allowed = allowed && user.Talker == idmap.SharingOn && may(iwf.ActionTalker)
		}
		if !allowed || j.removed[j.peer] || j.whose[n.Report.Status] != n.Target {
			j.leaks = append(j.leaks, fmt.Sprintf("%s got %+v", j.peer, n))
		}
	}
	if j.down {
		return errDown
	}
	return nil
}

func TestNoPositionReachesAnyoneWhoMayNotHaveItThen(t *testing.T) {
	peers, ids, actions := []string{"lms", "fire"}, []string{engine, medic}, []iwf.Action{iwf.ActionLocate, iwf.ActionTrack, iwf.ActionTalker}
	located := 0
	rapid.Check(t, func(rt *rapid.T) {
		steps := rapid.SliceOfN(rapid.IntRange(0, 1<<12-1), 40, 120).Draw(rt, "steps")
		w := &truth{users: map[string]idmap.Mapping{}, removed: map[string]bool{}, whose: map[uint16]string{}}
		run(t, iwf.Config{}, func(r *rig) {
			ctx, policy := r.t.Context(), iwf.Policy{{Effect: "allow"}}
			configure := func() {
				testenv.Must(t, r.SetPolicy(ctx, policy))
				for _, peer := range peers {
					if w.removed[peer] {
						r.RemoveSink(peer)
					} else {
						r.SetSink(peer, judge{w, peer}, iwf.SinkOptions{Side: idmap.HomeMC, Audience: emergenciesOnly, Batch: 2, Linger: time.Second})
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
					time.Sleep(3 * time.Second)
				case 8:
					if bit(0)+bit(1) == 0 {
						r.crash()
					}
				case 9:
					for _, m := range late {
						r.Receive(m)
					}
					late = nil
				default:
					m := message(issi, []iwf.Reason{iwf.ReasonInterval, iwf.ReasonTalk, iwf.ReasonStatus, iwf.ReasonEmergency}[step>>9%7/2], oslo)
					m.Report.Status, m.Report.HasStatus = uint16(i), true
					holder, _ := r.directory.ByISSI(issi)
					change(func() { w.whose[uint16(i)] = holder.MCID })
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
		})
		located += w.located
		if len(w.leaks) > 0 {
			rt.Fatal(w.leaks[0])
		}
	})
	if located < 100 {
		t.Errorf("only %d positions were delivered", located)
	}
}
