package timers

import "time"

// Horizon is how far ahead an Agenda keeps order. It is shorter than the grace that
// a late report gets, so a radio that reports on time never comes that near to being woken.
const Horizon = 2 * time.Second

// Agenda has one time for each of many numbered places. Each report puts its target's time
// off, so a distant time is only noted in a list, which is searched at most once a horizon.
// The zero Agenda is empty and ready.
type Agenda struct {
	places []place
	// near has an entry for each place in that state, and one for the next search.
	near Heap[int]
	// searchAt is the time of the live entry for a search, or 0.
	searchAt Instant
}

// search stands in the heap in place of a place.
const search = -1

type state uint8

const (
	idle state = iota
	distant
	near
)

// place is a time with a state in its top bits. No time that is set lies 70 years ahead.
type place uint64

const stateShift = 61

func placeOf(due Instant, s state) place {
	return place(min(max(due, 0), 1<<stateShift-1)) | place(s)<<stateShift
}
func (p place) due() Instant { return Instant(p & (1<<stateShift - 1)) }
func (p place) state() state { return state(p >> stateShift) }

// Set has a place woken at due, and at no other time.
func (a *Agenda) Set(number int, due, now Instant) {
	if missing := number + 1 - len(a.places); missing > 0 {
		a.places = append(a.places, make([]place, missing)...)
	}
	switch {
	case due == Never:
		a.places[number] = 0
	case due > now+Horizon:
		a.becomeDistant(number, due)
	default:
		a.becomeNear(number, due)
	}
}

func (a *Agenda) becomeDistant(number int, due Instant) {
	a.places[number] = placeOf(due, distant)
	a.searchBy(due)
}

func (a *Agenda) becomeNear(number int, due Instant) {
	if next := placeOf(due, near); a.places[number] != next {
		a.places[number] = next
		a.near.Add(due, number)
	}
}

func (a *Agenda) searchBy(due Instant) {
	if a.searchAt == 0 || due < a.searchAt {
		a.searchAt = due
		a.near.Add(due, search)
	}
}

// Due returns when Next must be called, or Never.
func (a *Agenda) Due() Instant { return a.near.Due() }

// Next returns a place that is due, and makes it idle.
func (a *Agenda) Next(now Instant) (number int, ok bool) {
	for a.near.Due() <= now {
		due, number := a.near.Pop()
		switch {
		case number == search && due == a.searchAt:
			a.search(now)
		case number != search && a.places[number] == placeOf(due, near):
			a.places[number] = 0
			return number, true
		}
	}
	return 0, false
}

func (a *Agenda) search(now Instant) {
	first := Never
	for number, p := range a.places {
		switch {
		case p.state() != distant:
		case p.due() > now+Horizon:
			first = min(first, p.due())
		default:
			a.becomeNear(number, p.due())
		}
	}
	a.searchAt = 0
	if first != Never {
		a.searchBy(first)
	}
}

// At returns the time of a place, or 0.
func (a *Agenda) At(number int) Instant {
	if number >= len(a.places) {
		return 0
	}
	return a.places[number].due()
}
