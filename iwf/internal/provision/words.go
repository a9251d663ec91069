package provision

import (
	"time"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/iwf/internal/timers"
)

// Kind is a kind of trigger, with the numbers of iwf.Kind.
type Kind uint8

// The kinds that are not treated like all others.
const (
	Other    Kind = 0
	Interval Kind = 1
	Distance Kind = 2
	Enter    Kind = 8
	Exit     Kind = 9
)

// Trigger is one trigger as a target holds it.
type Trigger struct {
	Kind   Kind      `json:"kind"`
	Value  uint32    `json:"value,omitempty"`
	Center geo.Point `json:"center,omitzero"`
}

// SamePlace reports whether adding one of the two triggers replaces the other.
func (t Trigger) SamePlace(o Trigger) bool {
	return t.Kind == o.Kind && t.Center == o.Center && (t.Kind != Other || t.Value == o.Value)
}

// Listed is a Trigger with whatever else the target said of it, which is needed to put it back.
type Listed struct {
	Trigger
	Params string `json:"params,omitempty"`
}

// Ops is a set of commands. Each constant is a set of one.
type Ops uint8

// The commands.
const (
	Read Ops = 1 << iota
	Switch
	Details
	Add
	Remove
)

// Step is a command to send.
type Step struct {
	Op       Ops
	Triggers []Listed
	// On and Recording are for Switch, and Details for Add and Details.
	On, Recording bool
	Details       uint8
}

// Result is how a command ended.
type Result uint8

// The results. iwf.Result says more of each.
const (
	Done Result = iota
	Modified
	Unsupported
	Denied
	Unknown
	Duplicate
	Stopped
	Failed
)

// Answer is a target's response, as iwf.Answer describes it.
type Answer struct {
	Op                 Ops
	Result             Result
	Only               Kind
	Triggers           []Listed
	Enabled, Recording bool
}

// World is what a Machine is told with each input.
type World struct {
	Now timers.Instant
	// Ops, RemoveFirst, WholePlan, MaxTriggers and Renew are the target's iwf.Capabilities.
	Ops                    Ops
	RemoveFirst, WholePlan bool
	MaxTriggers            int
	Renew                  time.Duration
	// MayChange is set while this node is sure that the target is its own.
	MayChange     bool
	AnswerTimeout time.Duration
	// Share, from 0 to 1, spreads out what would fall due for many targets at once.
	Share float64
}

func (w World) can(op Ops) bool { return w.Ops&op != 0 }

// canVerify reports whether there is a way to be sure of what the target holds.
func (w World) canVerify() bool { return w.can(Read) || w.RemoveFirst }

func (w World) spread(span time.Duration) time.Duration {
	return time.Duration(w.Share * float64(span))
}

// Effects is what the caller must do after an input.
type Effects struct {
	// Save is set if the Machine must be stored.
	Save bool
	// Steps are those of a Round that has begun. With SaveFirst they leave only once the Machine is
	// stored: after a crash, what the gateway added is never taken for somebody else's.
	Steps     []Step
	Round     *Round
	SaveFirst bool
	// Learned is set if more is known of others' triggers, so that the goals must be set again.
	Learned bool
	// Ended is set if a round is over, and NotTaken if the target did not take a trigger.
	Ended, NotTaken bool
	// Unanswered is set if a change got no answer, and Expected if an answer belonged to the round.
	Unanswered, Expected bool
	// Interval is the seconds of an interval trigger that the target has just confirmed, or 0.
	Interval uint32
}
