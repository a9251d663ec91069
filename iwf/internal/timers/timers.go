// Package timers keeps the times at which many things must be woken, so that
// all of them need one runtime timer. Only Alarm touches the real clock.
//
// In an Agenda each place is in one of three states:
//
//	         Set, beyond the horizon
//	Idle ───────────────────────────────▶ Distant ◀─┐ Set, beyond the horizon:
//	▲ │                                    │  └─────┘ what each report does
//	│ │ Set, within the horizon            │ a search finds it within the horizon
//	│ └──────────────────▶ Near ◀──────────┘
//	└──────────────────────┘ Next, when it is due
//
// Set leads from any state to the one that its time calls for, and with Never to Idle.
package timers

import (
	"math"
	"time"
)

// Instant is a moment on the monotonic clock, so that setting the wall clock
// moves no timer. It takes 8 octets where time.Time takes 24. Zero is long ago.
type Instant = time.Duration

// Never is later than any other Instant.
const Never Instant = math.MaxInt64

// BackOff doubles first for each failure after the first, up to limit.
func BackOff(first time.Duration, failures int, limit time.Duration) time.Duration {
	for ; failures > 1 && first < limit; failures-- {
		first *= 2
	}
	return min(first, limit)
}

// Alarm is the one runtime timer. Its owner's lock guards it.
type Alarm struct {
	timer *time.Timer
	// at is when it rings, or 0 while it is not armed.
	at Instant
}

// Arm has ring called no later than due. ring must call Rang.
func (a *Alarm) Arm(due, now Instant, ring func()) {
	switch {
	case due == Never:
		return
	case a.timer == nil:
		a.timer = time.AfterFunc(due-now, ring)
	case a.at == 0 || due < a.at:
		a.timer.Reset(due - now)
	default:
		return
	}
	a.at = due
}

// Rang notes that the alarm is no longer armed.
func (a *Alarm) Rang() { a.at = 0 }

// Stop disarms the alarm.
func (a *Alarm) Stop() {
	if a.timer != nil {
		a.timer.Stop()
	}
	*a = Alarm{}
}
