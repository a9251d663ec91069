package outbox

import "github.com/tetra-iwf/tetra-iwf/iwf/internal/timers"

// Class is what may happen to an item while it waits. The numbers are stored.
type Class uint8

// The classes.
const (
	Position Class = iota // replaced by a newer one
	Event                 // never merged
	History               // likewise, and out of the way of live reports
	Answer                // never merged, given up after answerLife

	// These two name lanes only.
	refused   // emergencies that the sink has refused
	overtaken // one item whose call is taking too long
)

// Item is one notification, and what the queue needs to know of it.
type Item[T any] struct {
	Value   T
	Watcher string
	Target  uint32
	Class   Class
	// Emergency puts the item, and all before it in its lane, ahead of other lanes.
	Emergency bool
	// Prompt ends the waits of all before it, and waits for no batch to fill.
	Prompt bool
	// Located is set if it has a position, and Past if a newer one is known.
	Located, Past bool
	// withdrawn is set on an item under way that is not to be tried again.
	withdrawn bool
	NotBefore timers.Instant
	// QueuedAt is set by Push.
	QueuedAt timers.Instant
}

// Result is how a try at an item ended.
type Result uint8

// The results.
const (
	Delivered Result = iota
	Failed           // the sink could not take it now
	Refused          // the sink will not take it, and it is offered again all the same
	Rejected         // the sink will not take it, and it is given up
	Withheld         // it was not offered, or is no longer wanted
)

// The allowances that items count against.
const (
	allowPositions = iota
	allowEvents
	allowEmergencies
	allowances
)

func (it *Item[T]) allowance() int {
	switch {
	case it.Emergency:
		return allowEmergencies
	case it.Class == Position:
		return allowPositions
	}
	return allowEvents
}

// supersedes reports whether it makes an older item pointless. The news that a
// target fell silent does not replace its last position, unless that is held back;
// and one that is due is not replaced by one that is not.
func (it *Item[T]) supersedes(older *Item[T], now timers.Instant) bool {
	return older.Class == Position && !it.Past && it.NotBefore <= max(older.NotBefore, now) &&
		(it.Located || !older.Located || older.NotBefore > now)
}

// spares keeps values for reuse. Every report passes through an item and a lane,
// and collecting them would cost more than the rest of the core does.
type spares[T any] []*T

func (s *spares[T]) get() *T {
	last := len(*s) - 1
	if last < 0 {
		return new(T)
	}
	v := (*s)[last]
	*s = (*s)[:last]
	return v
}

func (s *spares[T]) put(v *T) {
	if len(*s) < 8192 {
		*s = append(*s, v)
	}
}
