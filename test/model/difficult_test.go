package model

import (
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

func behaving(b fleet.Behaviour) setup { return single(fleet.Radio{Behaviour: b}) }

// timesOf returns when the frames that start with a word were sent.
func timesOf(frames []frame, word string) (times []time.Duration) {
	for _, f := range frames {
		if strings.HasPrefix(f.text, word) {
			times = append(times, f.at)
		}
	}
	return times
}

func (r *rig) expectBackOff(times []time.Duration, most int) {
	r.Helper()
	n := len(times)
	if n < 4 || n > most || times[n-1]-times[n-2] < 4*(times[1]-times[0]) {
		r.Fatalf("no back-off in %v", times)
	}
}

func TestModifiedIntervalIsMadeUpByPolling(t *testing.T) {
	simulate(t, behaving(fleet.Behaviour{LeastInterval: 2 * minute, Unsupported: []lip.Reason{lip.ReasonCellChange}}), func(r *rig) {
		r.subscribe("a", every(60), on(iwf.KindCellChange))
		r.settle(calm)
		state := r.inspect()
		if !slices.Equal(state.Confirmed, []iwf.Trigger{{Kind: iwf.KindInterval, Value: 120}}) || len(state.Refused) != 1 || !state.Polled {
			r.Fatalf("state %+v", state)
		}
		r.expectServed("a", time.Hour, 0, minute)
		if again := timesOf(r.sent(), "add"); len(again) > 0 {
			r.Errorf("the triggers were sent again at %v", again)
		}
	})
}

func TestPlanIsRetriedWithBackOff(t *testing.T) {
	simulate(t, single(fleet.Radio{}), func(r *rig) {
		r.fleet.SetFaults(fleet.Faults{Loss: 1})
		r.subscribe("a", on(iwf.KindCellChange))
		r.wait(time.Hour)
		r.expectBackOff(timesOf(r.sent(), "add"), 15)
		r.fleet.SetFaults(clean)
		r.wait(time.Hour + calm)
		r.expectHeld("cell")
	})
}

func TestRadiosWithoutTriggersArePolled(t *testing.T) {
	for name, spec := range map[string]fleet.Radio{
		"refuses":      {Behaviour: fleet.Behaviour{RefusesTriggers: true}},
		"ignores":      {Behaviour: fleet.Behaviour{IgnoresTriggers: true}},
		"lrrp refuses": {Behaviour: fleet.Behaviour{RefusesTriggers: true}, Protocol: fleet.LRRP},
		"lrrp ignores": {Behaviour: fleet.Behaviour{IgnoresTriggers: true}, Protocol: fleet.LRRP},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, single(spec), func(r *rig) {
				r.subscribe("a", every(60))
				r.expectServed("a", 3*time.Hour, 0, minute)

				// That is remembered through a restart, and for the next watcher.
				r.restart(0)
				r.sent()
				r.subscribe("b", every(30))
				r.expectServed("b", calm, 0, 31*second)
				if all := r.sent(); len(all)-len(timesOf(all, "locate")) > 2 {
					r.Errorf("sent %v", all)
				}
			})
		})
	}
}

func TestShortPeriodIsPolled(t *testing.T) {
	simulate(t, single(fleet.Radio{}), func(r *rig) {
		r.subscribe("a", every(10))
		r.settle(calm + second)
		r.expectServed("a", minute, 10*second, 10*second)
		r.expectSent(0, slices.Repeat([]string{"locate"}, 6)...)
	})
}

func TestProfiles(t *testing.T) {
	reporting := []fleet.Trigger{{Reason: lip.ReasonInterval, Value: 60}}
	for profile, c := range map[string]struct {
		spec  fleet.Radio
		known []string
	}{
		"lip-poll":    {fleet.Radio{}, []string{"locate"}},
		"lip-dimetra": {fleet.Radio{Behaviour: fleet.Behaviour{Dimetra: true}}, []string{"locate", "enable"}},
		"lip-listen":  {fleet.Radio{Programmed: reporting, Behaviour: fleet.Behaviour{WantsAck: true}}, nil},
	} {
		t.Run(profile, func(t *testing.T) {
			simulate(t, setup{radios: []fleet.Radio{c.spec}, profile: profile}, func(r *rig) {
				r.subscribeTerms(iwf.Terms{Watcher: watcher("a"), Criteria: []iwf.Criterion{every(60)}, Details: iwf.DetailAltitude})
				r.expectServed("a", time.Hour, 0, minute+transit)
				r.request("b", true)
				r.cancel("a")
				r.wait(calm)
				if answers := r.told("b"); len(answers) != 1 {
					r.Errorf("answers: %v", answers)
				}
				for _, f := range r.sent() {
					if !slices.Contains(c.known, f.text) {
						r.Fatalf("sent %q", f.text)
					}
				}
			})
		})
	}
}

func TestConfigurationRequestGetsEnableAndThePlan(t *testing.T) {
	simulate(t, behaving(fleet.Behaviour{AsksForConfiguration: true, Forgets: true}), func(r *rig) {
		r.expectSent(calm, "enable") // even with no watcher
		r.subscribe("a", every(600))
		r.settle(calm)
		r.radio().SetPower(false)
		r.radio().SetPower(true)
		r.expectSent(minute, "enable", "add interval=600")
		r.expectServed("a", time.Hour, 0, 10*minute)
	})
}

func TestPlanIsSentAgainAtPowerOn(t *testing.T) {
	simulate(t, single(fleet.Radio{Programmed: []fleet.Trigger{{Reason: lip.ReasonPowerOn}}, Behaviour: fleet.Behaviour{Forgets: true}}), func(r *rig) {
		r.subscribe("a", each(200))
		r.settle(calm)
		r.radio().SetPower(false)
		r.radio().SetPower(true)
		r.expectSent(minute, "enable", "add distance=200")
	})
}

func TestPlanIsSentAgainAfterSilence(t *testing.T) {
	for _, protocol := range []fleet.Protocol{fleet.LIP, fleet.LRRP} {
		simulate(t, single(fleet.Radio{Protocol: protocol, Behaviour: fleet.Behaviour{Forgets: true}}), func(r *rig) {
			r.subscribe("a", every(60))
			r.settle(calm)
			r.radio().SetPower(false)
			r.radio().SetPower(true)
			r.expectServed("a", calm, 0, 70*second)
			r.expectHeld("interval=60")
			r.settle(calm)
			r.expectSent(time.Hour)
		})
	}
}

func TestTriggersForgottenInSilenceAreFound(t *testing.T) {
	for _, protocol := range []fleet.Protocol{fleet.LIP, fleet.LRRP} {
		simulate(t, single(fleet.Radio{Protocol: protocol, Behaviour: fleet.Behaviour{Forgets: true}}), func(r *rig) {
			r.subscribe("a", each(200))
			r.settle(calm)
			r.restart(0)
			r.radio().SetPower(false)
			r.radio().SetPower(true)
			r.expectSent(59 * minute)
			r.wait(35 * minute)
			r.expectHeld("distance=200")
		})
	}
}

func TestForgottenIntervalIsFoundBehindOtherReports(t *testing.T) {
	spec := fleet.Radio{Speed: 50, Programmed: []fleet.Trigger{{Reason: lip.ReasonDistance, Value: 700}}, Behaviour: fleet.Behaviour{Forgets: true}}
	simulate(t, single(spec), func(r *rig) {
		r.subscribe("a", every(600))
		r.settle(calm)
		r.radio().SetPower(false)
		r.radio().SetPower(true)
		r.expectSent(90*minute, "read", "add interval=600")
	})
}

func TestOperatorsOwnProfile(t *testing.T) {
	s := single(fleet.Radio{})
	s.profile, s.drivers.Profiles = "slow", map[string]radio.Profile{
		"slow": {Commands: []string{"locate", "triggers"}, Triggers: []string{"interval"}, MinInterval: 2 * minute},
	}
	simulate(t, s, func(r *rig) {
		r.subscribe("a", every(120), on(iwf.KindCellChange))
		r.expectSent(calm, "add interval=120")
		r.subscribe("b", every(60))
		r.expectServed("b", time.Hour, 0, minute+2*transit)
		if held := namesOf(r.radio().State().Triggers); slices.Contains(held, "interval=60") {
			r.Errorf("the radio holds %v", held)
		}
	})
}

func TestAbsentRadioIsProbedEverLessOften(t *testing.T) {
	for _, protocol := range []fleet.Protocol{fleet.LIP, fleet.LRRP, fleet.LRRPTL} {
		simulate(t, single(fleet.Radio{Protocol: protocol}), func(r *rig) {
			r.subscribe("a", every(30))
			r.subscribe("b", every(300))
			r.settle(calm + 10*second)
			r.radio().SetPower(false)
			r.wait(2 * time.Hour)
			r.expectBackOff(timesOf(r.sent(), ""), 20)
			r.expectTold("a", "silent")
			r.expectTold("b", "silent")
			r.radio().SetPower(true)
			r.settle(calm)
			r.expectServed("a", time.Hour, 0, 30*second)
			r.expectSent(0)
		})
	}
}

func TestRequestsThatBringNoPosition(t *testing.T) {
	for want, behaviour := range map[string]fleet.Behaviour{"silent": {Silent: true}, "no-fix": {NoFix: true}, "disabled": {UserDisabled: true}} {
		simulate(t, setup{radios: []fleet.Radio{{Behaviour: behaviour}}, profile: "lip"}, func(r *rig) {
			r.request("a", true)
			r.wait(minute)
			r.expectTold("a", "answer "+want)
			if cause := r.inspect().Cause; cause.String() != want {
				r.Errorf("the operator is shown %v, want %s", cause, want)
			}
		})
	}
}

func TestUserTurnsReportingOffAndOn(t *testing.T) {
	simulate(t, behaving(fleet.Behaviour{UserDisabled: true}), func(r *rig) {
		r.subscribe("a", every(60))
		r.wait(time.Hour)
		notes := r.told("a")
		if len(notes) == 0 || slices.ContainsFunc(notes, func(n note) bool { return n.Report.Cause != iwf.CauseDisabled }) {
			r.Fatalf("told %v", notes)
		}
		r.radio().Change(func(b *fleet.Behaviour) { b.UserDisabled = false })
		r.expectServed("a", 2*time.Hour, 0, minute+transit)
		r.expectHeld("interval=60")
	})
}

func TestOperatorTurnsReportingOffAndOn(t *testing.T) {
	simulate(t, single(fleet.Radio{}), func(r *rig) {
		r.subscribe("a", every(60))
		r.settle(calm + 10*second)
		r.control(iwf.Control{Op: iwf.OpDisable})
		r.expectSent(time.Hour, "disable")
		r.expectTold("a", "disabled")
		r.control(iwf.Control{Op: iwf.OpEnable})
		if state := r.inspect(); state.Disabled || state.Cause != iwf.CauseNone {
			r.Errorf("state %+v", state)
		}
		r.expectServed("a", time.Hour, 0, minute)
		r.expectSent(0, "enable")
	})
}

func TestReportsAreAcknowledged(t *testing.T) {
	for _, protocol := range []fleet.Protocol{fleet.LIP, fleet.LRRPTL} {
		simulate(t, single(fleet.Radio{Protocol: protocol, Behaviour: fleet.Behaviour{WantsAck: true}}), func(r *rig) {
			r.subscribe("a", every(60))
			r.settle(calm + 10*second)
			before := r.radio().State().Acknowledged
			r.wait(10 * minute)
			if got, sent := r.radio().State().Acknowledged-before, len(r.sent()); got != 10 || sent != 10 {
				r.Errorf("10 reports brought %d messages, of which %d were acknowledgements", sent, got)
			}
		})
	}
}

func TestBacklogIsDeliveredAsHistory(t *testing.T) {
	simulate(t, single(fleet.Radio{Speed: 36, Behaviour: fleet.Behaviour{KeepsBacklog: true}}), func(r *rig) {
		r.subscribe("a", every(60))
		r.settle(calm + 10*second)
		r.radio().SetCoverage(false)
		r.settle(12 * minute)
		r.radio().SetCoverage(true)
		r.wait(30 * second)
		history := slices.DeleteFunc(r.told("a"), func(n note) bool { return !n.Report.History })
		if left := r.radio().State().Backlog; len(history) != 12 || left != 0 {
			r.Fatalf("%d of 12 reports were delivered, and %d are left", len(history), left)
		}
		for i, n := range history {
			// The radio drives north at 10 m/s, so its place tells the time.
			taken := n.Report.Time.Sub(r.start)
			if off := n.Report.Position.Distance(town.Move(0, 10*taken.Seconds())); taken.Truncate(minute) != time.Duration(6+i)*minute || off > 12 {
				r.Errorf("entry %d has the time %v, and is %.0f m from where the radio then was", i, taken, off)
			}
		}
		if last := r.inspect().Last; last.Position.Distance(town) < 10*(17*minute+9*second).Seconds() {
			r.Errorf("the last position is an old one: %+v", last)
		}
	})
}

func TestBacklogOfAFormerUserGoesToNobody(t *testing.T) {
	spec := fleet.Radio{Programmed: []fleet.Trigger{{Reason: lip.ReasonInterval, Value: 60}}, Behaviour: fleet.Behaviour{KeepsBacklog: true}}
	simulate(t, single(spec), func(r *rig) {
		r.wait(calm)
		r.radio().SetCoverage(false)
		r.wait(10 * minute)
		former, err := r.directory.Delete(r.Context(), idOf(firstISSI), "")
		testenv.Must(r, err)
		r.gateway.Remap(former)
		reassigned := time.Now()
		next, err := r.directory.Create(r.Context(), idmap.Mapping{MCID: "sip:next@tetra.example.org", ISSI: firstISSI})
		testenv.Must(r, err)
		r.wait(minute)
		r.crash(minute)
		r.wait(minute)
		_, err = r.gateway.Subscribe(r.Context(), []string{next.MCID}, iwf.Terms{Watcher: watcher("a"), Criteria: []iwf.Criterion{every(60)}})
		testenv.Must(r, err)
		r.radio().SetCoverage(true)
		r.wait(minute)
		history := slices.DeleteFunc(r.told("a"), func(n note) bool { return !n.Report.History })
		if len(history) != 3 || !history[0].Report.Time.After(reassigned) {
			r.Errorf("the next user's 3 minutes gave the history %+v", history)
		}
	})
}

func TestTemporaryControl(t *testing.T) {
	simulate(t, single(fleet.Radio{}), func(r *rig) {
		r.subscribe("a", every(30))
		r.settle(calm)
		r.control(iwf.Control{Op: iwf.OpRestrict, Restriction: iwf.Restriction{MinInterval: 2 * minute, For: 20 * minute}})
		// The gateway takes the slower reports neither for a fault nor for a reason to poll.
		r.expectServed("a", 19*minute, 2*minute, 2*minute)
		r.expectSent(0, "restrict")
		r.settle(calm)
		r.expectServed("a", time.Hour, 30*second, 30*second)
	})
}

func TestTemporaryControlFromTheNetworkSlowsPolling(t *testing.T) {
	const controller = 4000
	s := setup{radios: []fleet.Radio{{}}, profile: "lip-poll", drivers: radio.Config{Controllers: []idmap.ISSI{controller}}}
	simulate(t, s, func(r *rig) {
		r.subscribe("a", every(10))
		r.settle(calm)
		restrict := &lip.TemporaryControlRequest{Validity: lip.ValidityOf(10 * minute), Elements: lip.Elements{
			lip.TemporaryParameters{{Type: lip.TemporaryInterval, Interval: lip.MinIntervalOf(minute)}},
		}}
		testenv.Must(r, r.fleet.Dispatcher(controller+1).SendLIP(gatewayISSI, restrict))
		r.expectServed("a", calm, 10*second, 10*second)
		testenv.Must(r, r.fleet.Dispatcher(controller).SendLIP(gatewayISSI, restrict))
		r.settle(15 * second)
		r.expectServed("a", 9*minute, minute, minute)
		r.settle(2 * minute)
		r.expectServed("a", calm, 10*second, 10*second)
	})
}

func TestAmbienceListeningIsNeverRevealed(t *testing.T) {
	simulate(t, single(fleet.Radio{Programmed: []fleet.Trigger{{Reason: lip.ReasonAmbienceListening}}}), func(r *rig) {
		r.subscribe("a", every(30))
		r.settle(calm + 29*second)
		r.radio().AmbienceListening()
		r.wait(transit)
		state := r.inspect()
		if notes := r.told("a"); len(notes) != 1 || notes[0].Report.Reason != iwf.ReasonRequest || state.Last.Reason != iwf.ReasonRequest || len(state.Foreign) > 0 {
			r.Errorf("told %+v, with the state %+v", notes, state)
		}
		r.cancel("a")
		r.wait(calm)
		if held := r.radio().State().Triggers; len(held) != 1 || strings.Contains(strings.ToLower(r.log.String()), "ambience") {
			r.Errorf("the radio holds %v, and the log is\n%s", held, r.log.String())
		}
	})
}
