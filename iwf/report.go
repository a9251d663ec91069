package iwf

import (
	"context"
	"time"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
)

// Report is a position, or the cause of its absence, with its time and its reason.
type Report struct {
	// Position means nothing unless Located is set; then Cause says why.
	Position geo.Position `json:"position,omitzero"`
	// Time is when the position was taken, or the earliest that can have been
	// if Exact is not set. It is zero when the source did not say.
	Time time.Time `json:"time,omitzero"`
	// Received is when the report reached the gateway.
	Received time.Time `json:"received,omitzero"`
	// Group is the MC group that a talker speaks in, if the source named it.
	Group string `json:"group,omitempty"`
	// Status is the pre-coded status that came with ReasonStatus.
	Status    uint16 `json:"status,omitempty"`
	HasStatus bool   `json:"has_status,omitempty"`
	Reason    Reason `json:"reason,omitempty"`
	Cause     Cause  `json:"cause,omitempty"`
	Located   bool   `json:"located,omitempty"`
	Exact     bool   `json:"exact,omitempty"`
	// History marks a position from the past: a backlog entry, or one overtaken by a newer.
	History bool `json:"history,omitempty"`

	// The gateway sets the rest; a source leaves them alone.

	// Emergency is set on every report while the target's emergency lasts.
	Emergency bool `json:"emergency,omitempty"`
	// Talker marks the current talker's location, which may be shared with the call.
	Talker bool `json:"talker,omitempty"`
	// Cached marks a report that is not fresh from the source: an answer from
	// memory, or one that waited long for its sink.
	Cached bool `json:"cached,omitempty"`
	// Doubtful marks a position that the target cannot have reached from the one before.
	Doubtful bool `json:"doubtful,omitempty"`
}

// Reason is why a source sent a report. The numbers are stored, so new ones go last.
//
// There is none for ambience listening: a source reports that as ReasonRequest.
type Reason uint8

// The reasons.
const (
	ReasonUnspecified Reason = iota
	ReasonRequest
	ReasonInterval
	ReasonDistance
	ReasonEmergency
	ReasonTalk
	ReasonStatus
	ReasonPowerOn
	ReasonPowerOff
	ReasonLogOn
	ReasonCellChange
	ReasonApproaching
	ReasonLeaving
	ReasonConfigure // the radio asks for its configuration
	ReasonRestricted
	ReasonUnrestricted
	ReasonTransmitInhibitOn
	ReasonTransmitInhibitOff
	ReasonDirectMode
	ReasonServiceRegained
	ReasonServiceLost
	ReasonLowBattery
	ReasonCarKitOn
	ReasonCarKitOff
	ReasonArrival
	ReasonUser
	ReasonFixLost
	ReasonFixRegained
	ReasonCallSetup
	ReasonPositioningOn
	ReasonPositioningOff
)

var reasonNames = []string{
	"unspecified", "request", "interval", "distance", "emergency", "talk", "status", "power-on", "power-off",
	"log-on", "cell-change", "approaching", "leaving", "configure", "restricted", "unrestricted",
	"transmit-inhibit-on", "transmit-inhibit-off", "direct-mode", "service-regained", "service-lost",
	"low-battery", "car-kit-on", "car-kit-off", "arrival", "user", "fix-lost", "fix-regained", "call-setup",
	"positioning-on", "positioning-off",
}

func (r Reason) String() string { return nameOf(reasonNames, r) }

// Cause is why a report has no position. The numbers are stored, so new ones go last.
type Cause uint8

// The causes.
const (
	CauseNone        Cause = iota
	CauseNoFix             // the target answered, and does not know where it is
	CauseSilent            // the target did not answer
	CauseRefused           // the source does not allow the gateway to ask
	CauseDisabled          // the target's user, or an operator, turned reporting off
	CauseUnknown           // the source does not know the target, or its mapping is gone
	CauseUnreachable       // no bearer or peer could carry the question
	CauseCongested         // the question waited too long for air time
	CauseListenOnly        // the profile forbids asking, and the radio sent nothing in time
	CauseFailed            // any other failure that the source reported
	CauseRevoked           // policy has ended the subscription or the request
)

var causeNames = []string{
	"none", "no-fix", "silent", "refused", "disabled", "unknown", "unreachable", "congested", "listen-only", "failed", "revoked",
}

func (c Cause) String() string { return nameOf(causeNames, c) }

func nameOf[T ~uint8](names []string, v T) string {
	if int(v) < len(names) {
		return names[v]
	}
	return "invalid"
}

// Notification is a report on its way to one watcher.
type Notification struct {
	Watcher Watcher `json:"watcher"`
	// Target is the MC service ID.
	Target string     `json:"target"`
	ISSI   idmap.ISSI `json:"issi"`
	Report Report     `json:"report"`
	// Group is the ID of the one that was asked for, if Target is reported as its member.
	// CauseRevoked then ends only this member's part in the subscription.
	Group string `json:"group,omitempty"`
	// Answer is set on the answer to a Request, and RequestID is then that request's ID.
	Answer    bool   `json:"answer,omitempty"`
	RequestID string `json:"request_id,omitempty"`
	// Fallback marks an emergency that no peer has accepted, on its way to a watcher of
	// Gateway.SetFallback. Target is then empty if the radio has no mapping.
	Fallback bool `json:"fallback,omitempty"`
	// EmergencyEnded tells a Feed that the target's emergency is over. Report is the last known position, if there is one.
	EmergencyEnded bool `json:"emergency_ended,omitempty"`
	// Fired has the ID of each criterion that fired. It is shared: do not change it.
	Fired []string `json:"fired,omitempty"`
	// Details and Note are those of the subscription or the request.
	Details Details `json:"details,omitempty"`
	Note    string  `json:"note,omitempty"`
	// Trace carries the values of the request's context, for telemetry. It may be nil.
	Trace context.Context `json:"-"`
}
