package iwf

import (
	"time"
	"unique"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/iwf/internal/provision"
)

// target is all that the gateway knows of one ISSI. There may be a million, so
// what only some of them need, some of the time, is behind pointers.
type target struct {
	issi idmap.ISSI
	// place is where the table has it, and present is cleared when it is removed from there.
	place   uint32
	present bool
	// unmapped is set while a target that lost its mapping still holds our triggers.
	unmapped bool
	// heard is set once the listener of Gateway.Heard has been told of this user.
	heard bool
	dirty dirt
	// trouble is why the last attempt to get a position failed, until one succeeds.
	trouble Cause
	plan    plan
	via     via
	id      string
	// idHash is stored with each position, and kept here to spare a cache miss.
	idHash uint64
	device unique.Handle[device]

	watches   []watch
	provision provision.Machine
	pace      pace
	last      fix

	inquiry *inquiry
	aside   *aside

	// replanAt is when a subscription expires or an emergency or restriction ends, or 0.
	replanAt instant
	// rateAt is when the target's allowance of reports is whole again.
	rateAt instant
	// changed is the feed's stamp of the last change that Positions shows.
	changed int64
}

func (t *target) rename(id string) { t.id, t.idHash = id, hashOf(id) }

// device is what of a mapping says how to talk to the target.
type device struct {
	Home    idmap.Home `json:"home"`
	Profile string     `json:"profile,omitempty"`
}

// aside is the state that few targets ever have.
type aside struct {
	emergencyEnds instant
	// owesFix is set from an emergency status until the peers have been given a new position.
	owesFix   bool
	restraint restraint
	backlog   backlog
	// parts are the triggers of an answer to OpRead that is not complete yet.
	parts      []Trigger
	partsAt    instant
	listeners  []listener
	handle     string
	problem    string
	problemAt  time.Time
	unreadable int
	status     uint16
	statusAt   time.Time
}

func (t *target) more() *aside {
	if t.aside == nil {
		t.aside = &aside{}
	}
	return t.aside
}

func (t *target) inEmergency(now instant) bool { return t.aside != nil && t.aside.emergencyEnds > now }

// urgency returns the priority of a command that would otherwise have the given one.
func (t *target) urgency(otherwise Priority, now instant) Priority {
	if t.inEmergency(now) {
		return PriorityEmergency
	}
	return otherwise
}

func (t *target) noteProblem(text string) {
	a := t.more()
	a.problem, a.problemAt = text, time.Now()
}
