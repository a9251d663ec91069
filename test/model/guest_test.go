package model

import (
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/fleet"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/radio"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/lip"
)

// controlRoomSends has the other location server send the radio commands, and waits for them to arrive.
func (r *rig) controlRoomSends(commands ...lip.PDU) {
	for _, p := range commands {
		m, err := radio.LIPMessage(p)
		testenv.Must(r, err)
		m.From, m.To = controlRoom, firstISSI
		r.fleet.Send(m)
	}
	r.wait(second)
}

func (r *rig) controlRoomGot() []frame {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.atControlRoom)
}

func interval(d time.Duration) lip.Trigger {
	coded, _ := lip.MaxIntervalOf(d)
	return lip.Trigger{Type: lip.ReasonInterval, Recurring: true, Interval: coded}
}

// visit is a random run of the gateway at a radio that a control room has set up.
type visit struct {
	history
	// life decides what the radio's user does, and history what the gateway's watchers do.
	life *rand.Rand
	// period is that of the control room's interval trigger.
	period time.Duration
	// jitter is by how much the air reorders messages.
	jitter time.Duration
}

func newVisit(seed uint64) *visit {
	v := &visit{life: rand.New(rand.NewPCG(seed, 1))}
	v.history = history{Rand: rand.New(rand.NewPCG(seed, 2)), spells: map[string]*spell{}, asked: map[idmap.ISSI]map[string]iwf.Terms{firstISSI: {}}}
	v.period = pick(&v.history, 30*second, minute, 3*minute, 10*minute)
	return v
}

func (v *visit) setup(seed uint64, profile string) setup {
	h := &v.history
	spec := fleet.Radio{Server: controlRoom, Speed: pick(h, 0.0, 5, 50), Roam: 3000, Behaviour: fleet.Behaviour{KeepsBacklog: true, WantsAck: h.IntN(3) == 0}}
	spec.Programmed = pick(h, nil, []fleet.Trigger{{Reason: lip.ReasonPowerOn}, {Reason: lip.ReasonLowBattery}})
	return setup{seed: seed, profile: profile, radios: []fleet.Radio{spec}, overhears: h.IntN(2) == 0}
}

// moveIn has the control room set the radio's parameters, triggers and flags, and returns the result.
func (v *visit) moveIn(r *rig, flags lip.Flags) fleet.Settings {
	h := &v.history
	v.rig = r
	if h.IntN(2) == 0 {
		r.controlRoomSends(&lip.ParametersRequest{ReportType: lip.ReportLongTimeElapsed, Elements: lip.Elements{lip.WantVelocity{}}})
	}
	triggers := pick(h, nil, []lip.Trigger{{Type: lip.ReasonDistance, Recurring: true, Distance: 6}}, []lip.Trigger{{Type: lip.ReasonCellChange, Recurring: true}})
	for _, t := range append(triggers, interval(v.period)) {
		r.controlRoomSends(pick(h,
			&lip.AddTriggersRequest{ReportType: lip.ReportShort, Elements: lip.Elements{t}},
			&lip.AddTriggersRequest{ReportType: lip.ReportLongTimeOfPosition, Elements: lip.Elements{t, lip.WantAltitude{}, lip.PriorityHighest}}))
	}
	r.controlRoomSends(&lip.EnableRequest{Flags: flags})
	return r.radio().Settings()
}

// live is a step in the life of the radio's user.
func (v *visit) live(mayVanish bool) {
	switch unit, draw := v.radio(), v.life.IntN(10); {
	case draw == 0:
		unit.Emergency()
	case draw == 1:
		unit.ChangeCell()
	case draw == 2 && v.profile == "lip-shared":
		unit.Raise(lip.ReasonPowerOn) // a real start draws its first interval by chance, and two lives would differ
	case draw == 2 && mayVanish:
		unit.SetPower(false)
		v.wait(minute)
		unit.SetPower(true)
	case draw == 3 && mayVanish:
		unit.SetCoverage(false)
		v.wait(4 * minute)
		unit.SetCoverage(true)
	}
	v.wait([]time.Duration{second, 20 * second, 2 * minute, 10 * minute}[v.life.IntN(4)])
}

// work is a step of the gateway's watchers. It takes no time.
func (v *visit) work() {
	h := &v.history
	switch name, draw := pick(h, "a", "b", "c"), h.IntN(10); {
	case draw < 5:
		h.ask(firstISSI, h.randomTerms(name))
	case draw < 8:
		h.ask(firstISSI, iwf.Terms{Watcher: watcher(name)})
	case draw < 9:
		h.request("requester", true)
	default:
		pick(h, h.restart, h.crash)(0)
	}
}

func (v *visit) expectAsFound(found fleet.Settings) {
	v.Helper()
	left := v.radio().Settings()
	// An addition can overtake its removal, and the last part of the reading that checks
	// this can overtake the part that shows it. Nothing in LIP tells of either.
	left.Triggers = slices.DeleteFunc(left.Triggers, func(ours lip.AddTriggersRequest) bool {
		sameType := func(t lip.AddTriggersRequest) bool {
			return t.Elements[0].(lip.Trigger).Type == ours.Elements[0].(lip.Trigger).Type
		}
		return v.jitter > 0 && !slices.ContainsFunc(found.Triggers, sameType)
	})
	if !reflect.DeepEqual(left, found) {
		v.Errorf("the radio was left with\n%+v\nand was found with\n%+v", left, found)
	}
}

// The radio lives the same life twice, alone and with the gateway at work. The control room must not be able to tell.
func TestTheControlRoomMissesNothingUnderLIPShared(t *testing.T) {
	for seed := range 2 * *seeds {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			var got [2][]frame
			for i, withGateway := range []bool{false, true} {
				v := newVisit(seed)
				simulate(t, v.setup(seed, "lip-shared"), func(r *rig) {
					found := v.moveIn(r, lip.FlagReporting|lip.FlagBacklog)
					for range 20 {
						if withGateway {
							v.work()
						}
						v.live(true)
					}
					got[i] = slices.Concat(r.controlRoomGot(), []frame{{text: fmt.Sprint("backlog ", r.radio().State().Backlog)}})
					v.expectAsFound(found)
					if withGateway {
						r.subscribe("last", every(20))
						r.wait(30 * minute)
						r.expectServed("last", calm, 0, 20*second+leeway)
					}
				})
			}
			if !slices.Equal(got[0], got[1]) || len(got[0]) < 3 {
				t.Errorf("the control room got\n%v\nand without the gateway\n%v", got[1], got[0])
			}
		})
	}
}

// LIP makes it possible wherever the gateway's first reading is answered, so faults begin only after that.
func TestARadioIsLeftAsItWasFoundUnderLIP(t *testing.T) {
	for seed := range 2 * *seeds {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			v := newVisit(seed)
			h, faulty := &v.history, seed%2 == 1
			simulate(t, v.setup(seed, "lip"), func(r *rig) {
				found := v.moveIn(r, pick(h, lip.FlagReporting, lip.FlagReporting|lip.FlagBacklog, lip.FlagBacklog, 0))
				if faulty {
					r.subscribe("first", on(iwf.KindTalk)) // while a trigger stays, there is no other first reading
					r.wait(calm)
					faults := fleet.Faults{Loss: pick(h, 0, 0.3), Duplication: 0.2, Delay: transit, Jitter: pick(h, 0, 12*second)}
					r.fleet.SetFaults(faults)
					v.jitter = faults.Jitter
				}
				for range 20 {
					v.work()
					v.live(faulty)
					if now := r.radio().Settings(); now.Address != controlRoom || now.Flags&lip.FlagBacklog != found.Flags&lip.FlagBacklog {
						r.Fatalf("at %v the radio reports to %d, with the flags %v", r.now(), now.Address, now.Flags)
					}
				}
				h.heal()
				for _, name := range []string{"a", "b", "c", "first"} {
					r.cancel(name)
				}
				r.wait(time.Hour)
				v.expectAsFound(found)
			})
		})
	}
}

func TestReportingThatWasDisabledEndsDisabled(t *testing.T) {
	for name, visit := range map[string]func(r *rig){
		"after an operator's reading": func(r *rig) {
			r.control(iwf.Control{Op: iwf.OpRead})
			r.subscribe("a", every(30))
		},
		"after an absence while only polled": func(r *rig) {
			r.subscribe("a", every(20))
			r.radio().SetPower(false)
			r.wait(calm)
			r.radio().SetPower(true)
		},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, reportingElsewhere("lip", fleet.Behaviour{}), func(r *rig) {
				r.controlRoomSends(&lip.EnableRequest{})
				visit(r)
				r.wait(20 * minute)
				r.cancel("a")
				r.wait(calm)
				if r.radio().State().Enabled {
					r.Error("its reporting is enabled")
				}
			})
		})
	}
}

func reportingElsewhere(profile string, b fleet.Behaviour) setup {
	programmed := []fleet.Trigger{{Reason: lip.ReasonInterval, Value: 60}}
	return setup{profile: profile, radios: []fleet.Radio{{Server: controlRoom, Programmed: programmed, Speed: 36, Behaviour: b}}}
}

func TestLIPSharedPollsOnlyForWhatIsMissing(t *testing.T) {
	s := reportingElsewhere("lip-shared", fleet.Behaviour{})
	s.overhears = true
	for period, polls := range map[uint32]int{120: 0, 60: 0, 30: 60} {
		simulate(t, s, func(r *rig) {
			r.subscribe("a", every(period))
			r.settle(calm)
			r.expectServed("a", time.Hour, 0, time.Duration(period)*second+leeway)
			if sent := r.sent(); len(sent) != polls || len(timesOf(sent, "locate")) != polls {
				r.Errorf("with reports every 60 s and a watcher every %d s, the gateway sent %d messages, want %d polls", period, len(sent), polls)
			}
		})
	}
}

func TestPollsCanPutOffTheControlRoomsReports(t *testing.T) {
	for copyTo, want := range map[idmap.ISSI]int{0: 0, controlRoom: 120} {
		s := reportingElsewhere("mine", fleet.Behaviour{RestartsOnAnyReport: true})
		s.drivers.Profiles = map[string]radio.Profile{"mine": {Extends: "lip-shared", CopyTo: copyTo}}
		simulate(t, s, func(r *rig) {
			r.subscribe("a", every(30))
			r.wait(calm + 10*second)
			before := len(r.controlRoomGot())
			r.expectServed("a", time.Hour, 0, 30*second)
			if got := len(r.controlRoomGot()) - before; got != want {
				r.Errorf("with copy_to %d the control room got %d reports in an hour, want %d", copyTo, got, want)
			}
		})
	}
}

func TestTriggersThatReportElsewhereShowAndArePolled(t *testing.T) {
	for _, c := range []iwf.Criterion{every(30), every(120), each(200)} {
		t.Run(c.ID, func(t *testing.T) {
			simulate(t, reportingElsewhere("lip", fleet.Behaviour{}), func(r *rig) {
				r.subscribe("a", c)
				r.wait(20 * minute)
				longest := time.Duration(c.Value)*second + 15*second
				if c.Kind == iwf.KindDistance {
					longest = 90 * second
				}
				for range 12 {
					r.expectServed("a", 10*minute, 0, longest)
					if state := r.inspect(); !state.TriggersSilent {
						r.Fatalf("at %v the state is %+v", r.now(), state)
					}
				}
			})
		})
	}
}

func TestBasicParametersOnlyByTheOperatorsOwnProfile(t *testing.T) {
	for profile, address := range map[string]idmap.ISSI{"lip": controlRoom, "plain": controlRoom, "host": gatewayISSI} {
		s := reportingElsewhere(profile, fleet.Behaviour{})
		s.drivers.Profiles = map[string]radio.Profile{"plain": {}, "host": {Commands: []string{"locate", "triggers", "parameters"}}}
		simulate(t, s, func(r *rig) {
			r.subscribeTerms(iwf.Terms{Watcher: watcher("a"), Criteria: []iwf.Criterion{every(30)}, Details: iwf.DetailAltitude})
			r.wait(calm)
			r.radio().Emergency()
			r.wait(second)
			alarmed := slices.ContainsFunc(r.controlRoomGot(), func(f frame) bool { return strings.Contains(f.text, "emergency") })
			if got := r.radio().Settings().Address; got != address || alarmed != (address == controlRoom) {
				r.Errorf("under %s the radio reports to %d, and the control room got the emergency: %v", profile, got, alarmed)
			}
		})
	}
}

func TestARefreshIsNotAnsweredFromAnOldFix(t *testing.T) {
	simulate(t, behaving(fleet.Behaviour{FixAge: 20 * minute}), func(r *rig) {
		r.request("a", true)
		r.wait(second)
		if age := time.Since(r.told("a")[0].Report.Time); age > 6*second {
			r.Errorf("the answer is %v old", age)
		}
	})
}

func TestABacklogTakesFewRequests(t *testing.T) {
	// One SDS holds 17 of this radio's records, and the gateway asks for 22.
	for perPDU, want := range map[int]int{0: 6, 1: 5, 4: 5} {
		simulate(t, behaving(fleet.Behaviour{KeepsBacklog: true, BacklogPerPDU: perPDU}), func(r *rig) {
			r.subscribe("a", every(60))
			r.settle(calm + 10*second)
			r.radio().SetCoverage(false)
			r.settle(90 * minute)
			r.radio().SetCoverage(true)
			r.wait(45 * second)
			history := slices.DeleteFunc(r.told("a"), func(n note) bool { return !n.Report.History })
			if requests := len(timesOf(r.sent(), "backlog")); len(history) != 90 || requests != want {
				r.Errorf("%d in a PDU: %d of 90 reports came in %d requests, want %d", perPDU, len(history), requests, want)
			}
		})
	}
}
