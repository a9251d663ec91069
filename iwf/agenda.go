package iwf

import "time"

// horizon is how far ahead an agenda keeps order. It is under minGrace, so a radio
// that reports on time never comes that near to being woken.
const horizon = 2 * time.Second

// agenda is when a partition's targets are woken. Each report puts its target's time off,
// so a distant time is only noted in a list, which is searched at most once a horizon.
type agenda struct {
	// timers has the targets that are due within the horizon, and nil for a search.
	timers[*target]
	// distant has a time, or 0, for each place in the roll.
	distant []instant
	// searchAt is the time of the live entry for a search, or 0.
	searchAt instant
}

// set has t woken no later than due.
func (a *agenda) set(t *target, due, now instant) {
	if missing := int(t.place) + 1 - len(a.distant); missing > 0 {
		a.distant = append(a.distant, make([]instant, missing)...)
	}
	switch a.distant[t.place] = 0; {
	case due == never:
	case due > now+horizon:
		a.distant[t.place] = due
		a.searchBy(due)
	case t.wakeAt == 0 || due < t.wakeAt:
		t.wakeAt = due
		a.add(due, t)
	}
}

func (a *agenda) searchBy(due instant) {
	if a.searchAt == 0 || due < a.searchAt {
		a.searchAt = due
		a.add(due, nil)
	}
}

// next returns a target that is due, or nil.
func (a *agenda) next(targets *roll, now instant) *target {
	for entry, ok := a.takeDue(now); ok; entry, ok = a.takeDue(now) {
		switch t := entry.what; {
		case t == nil && entry.due == a.searchAt:
			a.search(targets, now)
		case t != nil && entry.due == t.wakeAt:
			if t.wakeAt = 0; t.present {
				return t
			}
		}
	}
	return nil
}

// search gives a timer to each target that has come within the horizon.
func (a *agenda) search(targets *roll, now instant) {
	first := never
	for place, due := range a.distant {
		if due > now+horizon {
			first = min(first, due)
		} else if due != 0 {
			a.set(&targets.at(place).target, due, now)
		}
	}
	if a.searchAt = 0; first != never {
		a.searchBy(first)
	}
}

func (a *agenda) clear() {
	a.timers.clear()
	*a = agenda{}
}
