package iwf

import (
	"errors"
	"slices"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
)

// task is work for the owner of a partition. Between nodes it travels as JSON,
// and nodes of two releases meet during an upgrade.
type task struct {
	Op taskOp `json:"op"`
	// ISSI picks the partition. Target, if set, must still be mapped to it.
	ISSI     idmap.ISSI `json:"issi"`
	Target   string     `json:"target,omitempty"`
	Question question   `json:"question,omitzero"`
	Control  Control    `json:"control,omitzero"`
	Since    int64      `json:"since,omitempty"`
	Events   []Record   `json:"events,omitempty"`

	// ID is that of an emergency.
	ID          string      `json:"id,omitempty"`
	Decision    Decision    `json:"decision,omitzero"`
	Time        time.Time   `json:"time,omitzero"`
	Emergencies []Emergency `json:"emergencies,omitempty"`
	Message     *Message    `json:"message,omitempty"`
}

type taskOp string

const (
	taskRequest     taskOp = "request"
	taskLocate      taskOp = "locate"
	taskTalker      taskOp = "talker"
	taskInspect     taskOp = "inspect"
	taskControl     taskOp = "control"
	taskPositions   taskOp = "positions"
	taskAdopt       taskOp = "adopt"
	taskReplay      taskOp = "replay"
	taskEmergencies taskOp = "emergencies"
	taskAcknowledge taskOp = "acknowledge-emergency"
	taskClose       taskOp = "close-emergency"
	taskClear       taskOp = "clear-emergency"
	taskHold        taskOp = "hold-emergency"
)

type reply struct {
	Notification Notification `json:"notification,omitzero"`
	State        TargetState  `json:"state,omitzero"`
	Answer       Answer       `json:"answer,omitzero"`
	Sightings    []Sighting   `json:"sightings,omitempty"`
	Until        int64        `json:"until,omitempty"`
	Emergencies  []Emergency  `json:"emergencies,omitempty"`
	Erased       Erased       `json:"erased,omitzero"`
	// Outcome and Error carry a failure between nodes.
	Outcome string `json:"outcome,omitempty"`
	Error   string `json:"error,omitempty"`
}

// namedError gives an error a name for metrics, the audit log and other nodes.
type namedError struct {
	name string
	err  error
}

var namedErrors = []namedError{
	{"unknown", ErrUnknownTarget}, {"forbidden", ErrForbidden}, {"invalid", ErrInvalid}, {"limit", ErrLimit},
	{"unavailable", ErrUnavailable}, {"unsupported", ErrUnsupported}, {"silent", ErrSilent}, {"busy", ErrBusy},
}

func outcomeOf(err error) string {
	if err == nil {
		return "ok"
	}
	if i := slices.IndexFunc(namedErrors, func(n namedError) bool { return errors.Is(err, n.err) }); i >= 0 {
		return namedErrors[i].name
	}
	return "failed"
}

// remoteError is another node's error, which errors.Is still knows.
type remoteError struct{ outcome, text string }

func (e remoteError) Error() string { return e.text }

func (e remoteError) Is(target error) bool {
	return slices.Contains(namedErrors, namedError{e.outcome, target})
}
