package fleet

import (
	"time"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/lip"
)

// Protocol is what a radio speaks.
type Protocol uint8

// The protocols.
const (
	LIP    Protocol = iota
	LRRP            // protocol identifier 3
	LRRPTL          // protocol identifier 131, with SDS-TL
)

// Radio describes one radio as it is when the fleet is made.
type Radio struct {
	ISSI idmap.ISSI
	// Name is a call sign, fit for the user part of an MC service ID.
	Name     string
	Protocol Protocol

	Position geo.Point
	// Altitude is in metres, Speed in km/h.
	Altitude, Speed float64
	// The radio wanders within Roam metres of Position. With no Roam it keeps to Heading.
	Roam, Heading float64
	// Accuracy is the uncertainty in metres that it claims. The default is 10.
	Accuracy float64

	// Server is where its personalisation has it report: its control room. The default is the gateway.
	Server idmap.ISSI
	// Programmed are triggers from its personalisation.
	Programmed []Trigger
	Behaviour
}

// Profile returns the name of the gateway's built-in profile that suits the radio.
func (r Radio) Profile() string {
	switch {
	case r.Protocol == LRRP:
		return "lrrp"
	case r.Protocol == LRRPTL:
		return "lrrp-tl"
	case r.Dimetra:
		return "lip-dimetra"
	case r.Silent:
		return "lip-listen"
	case r.Server != 0:
		return "lip-shared"
	}
	return "lip"
}

// Trigger is a trigger in either protocol, named by the LIP reason that it reports.
type Trigger struct {
	Reason lip.Reason
	// Value is seconds, metres, the radius round Center, or a status.
	Value  uint32
	Center geo.Point
}

// Settings is all that a server can change in a LIP radio, and that outlasts its visit.
type Settings struct {
	// Address is where all triggered reports and emergencies go (4.3.2).
	Address idmap.ISSI
	Flags   lip.Flags
	Basic   lip.ParametersRequest
	// Triggers has a request for each trigger that would set it as it is, by type.
	Triggers []lip.AddTriggersRequest
}

// Behaviour is how a radio departs from the best that its protocol allows.
type Behaviour struct {
	// Silent radios take no commands. Their own triggers still report.
	Silent bool
	// RefusesTriggers answers that triggers are not supported; IgnoresTriggers does not answer.
	RefusesTriggers, IgnoresTriggers bool
	// Unsupported lists single triggers that the radio leaves out.
	Unsupported []lip.Reason
	// LeastInterval is what a LIP radio raises a shorter interval to.
	LeastInterval time.Duration
	// Forgets loses all that was set over the air when the radio is switched off.
	Forgets bool
	// AsksForConfiguration makes a LIP radio send reason 15 when it is switched
	// on, and keep its triggers still until it is enabled (5.3.18).
	AsksForConfiguration bool
	// UserDisabled answers every request with a refusal, and reports nothing.
	UserDisabled bool
	// NoFix reports in the forms that mean no position.
	NoFix bool
	// Dimetra makes a LIP radio know only enable, disable and the immediate request.
	Dimetra bool
	// WantsAck asks for each long LIP report to be acknowledged, or for an SDS-TL report.
	WantsAck bool
	// KeepsBacklog makes a LIP radio record the reports that it cannot send (5.3.25).
	KeepsBacklog bool
	// BacklogPerPDU, if set, makes it answer a backlog request in full, with that many reports in each
	// PDU. Otherwise it sends one PDU, as full as an SDS can be. Clause 5.3.25.3.1 allows both.
	BacklogPerPDU int
	// FixAge is the age of the fix that a LIP radio answers from, unless the request has a lower maximum age (5.3.4).
	FixAge time.Duration
	// RestartsOnAnyReport makes a LIP radio take all who ask for location servers, so
	// that an answer to any of them puts off its next triggered report (5.3.20).
	RestartsOnAnyReport bool
}

// State is the truth about a radio.
type State struct {
	Position geo.Point
	// On and Covered must both hold for it to send and hear.
	On, Covered bool
	// Enabled is the state of triggered reporting.
	Enabled bool
	// Restricted is set under temporary control.
	Restricted bool
	// Triggers are all that it holds, in order of Reason and Value.
	Triggers []Trigger
	// Backlog is the number of reports that it has recorded.
	Backlog int
	// Acknowledged counts the acknowledgements and delivery reports that it has had.
	Acknowledged int
	Counts
}
