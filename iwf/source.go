package iwf

import (
	"context"
	"time"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
)

// Source is where the positions of one side come from. It only translates: it
// sends Commands, and hands what comes back to Gateway.Receive. Retries, polling
// and the memory of what each target holds are the gateway's.
//
// No method may block. Only Send may call the gateway.
type Source interface {
	Capabilities(m idmap.Mapping) Capabilities
	// Fit returns t as the target can hold it, and as it would report it back:
	// an interval or distance rounded down to its steps, a circle rounded up.
	// It returns false if the target cannot hold t.
	Fit(m idmap.Mapping, t Trigger) (Trigger, bool)
	// Budget returns that of the bearer which a poll would take now, or nil for no limit.
	Budget(m idmap.Mapping, via string) *Budget
	Send(c Command)
}

// Capabilities is what a source can do with one target.
type Capabilities struct {
	// Ops are the commands that the target knows. With none, it is only listened to.
	Ops Ops
	// RemoveFirst is set if a trigger must be removed before it is added with another value.
	RemoveFirst bool
	// MaxTriggers, if not zero, is the most triggers that one answer speaks for.
	// A larger change takes several rounds.
	MaxTriggers int
	// WholePlan is set if each OpAdd replaces all that the target held. It is
	// then given the whole plan, and OpRemove comes only when that is empty.
	WholePlan bool
	// Renew, if not zero, is how often the plan is sent again although it was
	// confirmed. It is then also sent when the gateway starts.
	Renew time.Duration
}

// Trigger is one trigger as a source holds it. A target holds one of each Kind and Center.
type Trigger struct {
	Kind Kind `json:"kind"`
	// Value is seconds, metres, or the radius in metres round Center for KindEnter
	// and KindExit. For KindOther it is the source's own number for the trigger.
	Value  uint32    `json:"value,omitempty"`
	Center geo.Point `json:"center,omitzero"`
	// Params is the source's own coding of what else a trigger holds that it has read.
	// It is never compared, and comes back in the OpAdd that restores that trigger.
	Params string `json:"params,omitempty"`
}

// Ops is a set of commands. Each constant is a set of one.
type Ops uint16

// The commands. All but OpLocate and OpAcknowledge are answered with an Answer.
const (
	OpLocate      Ops = 1 << iota // report now, with Details
	OpAdd                         // add or modify Triggers, reporting Details
	OpRemove                      // remove Triggers, and no others
	OpRead                        // list the triggers held
	OpEnable                      // turn triggered reporting on
	OpDisable                     // turn it off; the Answer's Op is OpEnable
	OpDetails                     // put Details in every report
	OpBacklog                     // send some of the backlog, oldest first, and delete what was sent
	OpRestrict                    // obey Restriction
	OpAcknowledge                 // the last report is safe with the gateway
)

// Priority orders commands where they compete for air time. Lower goes first.
type Priority uint8

// The priorities.
const (
	PriorityEmergency Priority = iota
	PriorityOnDemand
	PriorityProvisioning
	PriorityPolling
	PriorityBacklog
)

// Command is one thing that the gateway asks of a target.
type Command struct {
	Op          Ops
	Target      idmap.Mapping
	Priority    Priority
	Triggers    []Trigger
	Details     Details
	Restriction Restriction
	// Recording is the last Answer.Recording, for a source that cannot enable or disable without setting it.
	Recording bool
	// Handle is the last Answer.Handle, until an OpRemove has been answered with it.
	Handle string
	// Via is that of the last Message from the target.
	Via string
	// Deadline is when the command is no longer worth sending.
	Deadline time.Time
	// Trace carries the values of the request's context, for telemetry. It is never nil.
	Trace context.Context
	// Sent must be called once, from any goroutine: with nil when the command has
	// left, which starts the wait for its answer, or with what kept it from leaving.
	// That error wraps ErrBusy if there was no room or no air time.
	Sent func(error)
}

// Restriction is temporary control: less reporting, for a time, to spare the
// network. The zero Restriction is the return to normal.
type Restriction struct {
	// MinInterval is the least time between reports.
	MinInterval time.Duration `json:"min_interval,omitempty"`
	// Factor, if above 1, multiplies the time between reports.
	Factor float64 `json:"factor,omitempty"`
	// For is how long it lasts. Zero is until it is lifted.
	For time.Duration `json:"for,omitempty"`
}

// Message is what a source heard from or about one target.
type Message struct {
	ISSI idmap.ISSI `json:"issi"`
	// From is the side that it came from. It is dropped unless that is the target's home.
	From idmap.Home `json:"from"`
	// Via names the bearer or peer that it came by.
	Via string `json:"via,omitempty"`

	HasReport bool   `json:"has_report,omitempty"`
	Report    Report `json:"report,omitzero"`
	// StatusOnly marks a Report that is a pre-coded status, and says nothing of the position.
	// An emergency of this kind goes out with the last known position, and the target is asked for a new one.
	StatusOnly bool `json:"status_only,omitempty"`
	// Unreadable marks a message that the source did not understand. Problem says why.
	Unreadable bool `json:"unreadable,omitempty"`
	// Unasked marks a report that neither a command nor a trigger of the gateway's
	// brought about, where the source can tell. See SinkOptions.Audience.
	Unasked bool `json:"unasked,omitempty"`
	// WantsAck asks for OpAcknowledge.
	WantsAck bool `json:"wants_ack,omitempty"`
	// Backlog is the number of past reports that the target still holds.
	Backlog int `json:"backlog,omitempty"`

	Answer *Answer `json:"answer,omitempty"`
	// Restriction is one that the target says it is under.
	Restriction *Restriction `json:"restriction,omitempty"`
	// Problem is something that the operator should know. It holds no position.
	Problem string `json:"problem,omitempty"`

	// User is who had the radio when an emergency was heard, which may be long before
	// it is handled. Gateway.Receive sets it; a source leaves it alone.
	User string `json:"user,omitempty"`
}

// Answer is a target's response to a Command.
type Answer struct {
	Op     Ops    `json:"op"`
	Result Result `json:"result"`
	// Only limits the answer to the trigger of one kind, for a source that answers
	// for each. KindOther means the whole command.
	Only Kind `json:"only,omitempty"`
	// Triggers are those held, for OpRead and for OpAdd with ResultModified;
	// for OpRemove with ResultModified, those that stay.
	Triggers []Trigger `json:"triggers,omitempty"`
	// Enabled is the state of triggered reporting, for OpRead and OpEnable.
	Enabled bool `json:"enabled,omitempty"`
	// Recording is whether the target records its track, for OpRead and OpEnable.
	Recording bool `json:"recording,omitempty"`
	// More is set on each part but the last of an answer to OpRead, and on an
	// answer to OpBacklog that another part may follow.
	More bool `json:"more,omitempty"`
	// Handle is the source's own name for the plan that an OpAdd made or an OpRemove ended. It is stored with the plan.
	Handle string `json:"handle,omitempty"`
	// Text is the source's own words for a result other than ResultOK.
	Text string `json:"text,omitempty"`
}

// Result is how a command ended.
type Result uint8

// The results.
const (
	ResultOK          Result = iota // done as asked; for OpRemove, also "there was none"
	ResultModified                  // done in part, or with other values
	ResultUnsupported               // the target cannot
	ResultRefused                   // the gateway may not
	ResultDisabled                  // its user turned reporting off
	ResultUnknown                   // the source does not know the target
	ResultDuplicate                 // it holds such a trigger already, which must be removed first
	ResultStopped                   // unasked, with OpAdd: the target dropped the trigger
	ResultFailed                    // worth trying again
)

var resultNames = []string{"ok", "modified", "unsupported", "refused", "disabled", "unknown", "duplicate", "stopped", "failed"}

func (r Result) String() string { return nameOf(resultNames, r) }
