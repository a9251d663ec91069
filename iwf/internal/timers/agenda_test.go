package timers

import (
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/tetra-iwf/tetra-iwf/internal/testenv/property"
)

func TestTransitions(t *testing.T) {
	const now = time.Hour
	reach := map[state]Instant{idle: Never, distant: now + 9*Horizon, near: now + Horizon/2}
	set := func(due Instant) func(*Agenda) { return func(a *Agenda) { a.Set(0, due, now) } }
	pass := func(to Instant) func(*Agenda) { return func(a *Agenda) { a.Next(to) } }
	for _, step := range []struct {
		name     string
		from, to state
		do       func(*Agenda)
	}{
		{"set far", idle, distant, set(now + Horizon + 1)},
		{"set near", idle, near, set(now + Horizon)},
		{"put off", distant, distant, set(now + time.Minute)},
		{"put off", near, distant, set(now + time.Minute)},
		{"hurried", distant, near, set(now + 1)},
		{"cancelled", distant, idle, set(Never)},
		{"cancelled", near, idle, set(Never)},
		{"not due", near, near, pass(reach[near] - 1)},
		{"due", near, idle, pass(reach[near])},
		{"due", distant, idle, pass(reach[distant])},
		{"found by a search", distant, near, func(a *Agenda) {
			a.Set(1, reach[distant]-Horizon, now)
			a.Next(reach[distant] - Horizon)
		}},
	} {
		var a Agenda
		a.Set(0, reach[step.from], now)
		step.do(&a)
		if got := a.places[0].state(); got != step.to {
			t.Errorf("%s: from state %d to %d, want %d", step.name, step.from, got, step.to)
		}
	}
}

// The clock moves only from one timer to the next, so a time with no timer is missed.
func TestAnAgendaWakesEachPlaceAtItsLatestTime(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		var a Agenda
		now, owed := time.Hour, map[int]Instant{}
		pass := func(until Instant) {
			for a.Due() <= until {
				now = a.Due()
				for woken, ok := a.Next(now); ok; woken, ok = a.Next(now) {
					if owed[woken] != now {
						t.Fatalf("%d, due at %v, is woken at %v", woken, owed[woken], now)
					}
					delete(owed, woken)
				}
			}
			for number, due := range owed {
				if due <= until {
					t.Fatalf("%d, due at %v, is not woken by %v", number, due, until)
				}
			}
			now = until
		}
		span := rapid.Custom(func(t *rapid.T) Instant { return Instant(rapid.IntRange(1, 40).Draw(t, "quarters")) * Horizon / 4 })
		for range rapid.IntRange(1, 60).Draw(t, "steps") {
			number := rapid.SampledFrom([]int{0, 1, 64, 5000}).Draw(t, "place")
			switch rapid.IntRange(0, 5).Draw(t, "step") {
			case 0:
				a.Set(number, Never, now)
				delete(owed, number)
			case 1:
				pass(now + span.Draw(t, "wait"))
			default:
				owed[number] = now + span.Draw(t, "due")
				a.Set(number, owed[number], now)
			}
		}
		pass(now + time.Hour)
	})
}

func TestARadioThatReportsOnTimeIsNeverWoken(t *testing.T) {
	var a Agenda
	for now := time.Hour; now < 2*time.Hour; now += time.Second {
		if now%(30*time.Second) == 0 {
			a.Set(0, now+35*time.Second, now)
		}
		if _, woken := a.Next(now); woken || len(a.near.entries) > 1 {
			t.Fatalf("at %v it is woken, or has %d timers", now, len(a.near.entries))
		}
	}
}
