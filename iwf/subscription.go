package iwf

import (
	"time"

	"github.com/tetra-iwf/tetra-iwf/geo"
)

// Watcher is who asks.
type Watcher struct {
	// Sink names the way to the watcher: see Gateway.SetSink.
	Sink string `json:"sink"`
	// ID is the requester behind that sink: a SIP URI, an ISSI, an operator's name.
	// It is empty for the sink's peer itself.
	ID string `json:"id,omitempty"`
}

// Kind is a kind of trigger. The numbers are stored, so new ones go last.
type Kind uint8

// The kinds of trigger.
const (
	KindOther      Kind = iota // found in a radio, and of no use to the gateway
	KindInterval               // every Value seconds
	KindDistance               // every Value metres
	KindCellChange             // the serving cell changed
	KindPowerOn                // the device was switched on
	KindLogOn                  // it registered; as a criterion this includes KindPowerOn
	KindTalk                   // its user talks or starts a call
	KindEmergency              // an emergency began
	KindEnter                  // an area was entered
	KindExit                   // an area was left
	KindOnce                   // a criterion only: one report when the subscription is made
	KindAdaptive               // a criterion only: as its Adaptive says
)

var kindNames = []string{
	"other", "interval", "distance", "cell-change", "power-on", "log-on", "talk", "emergency", "enter", "exit", "once", "adaptive",
}

func (k Kind) String() string { return nameOf(kindNames, k) }

// Criterion is one of a watcher's triggers.
type Criterion struct {
	// ID is the watcher's name for it, given back in Notification.Fired.
	ID   string `json:"id,omitempty"`
	Kind Kind   `json:"kind"`
	// Value is the seconds of KindInterval or the metres of KindDistance.
	Value uint32 `json:"value,omitempty"`
	// Area is that of KindEnter or KindExit.
	Area *geo.Area `json:"area,omitempty"`
	// InnerBorder and OuterBorder are how far inside and outside the area's edge,
	// in metres, a target must be to have entered and to have left.
	InnerBorder uint32 `json:"inner_border,omitempty"`
	OuterBorder uint32 `json:"outer_border,omitempty"`
	// Adaptive is that of KindAdaptive.
	Adaptive Adaptive `json:"adaptive,omitzero"`
	// InEmergency limits the criterion to the time that an emergency lasts.
	InEmergency bool `json:"in_emergency,omitempty"`
}

// Adaptive is a criterion of time and distance together (TS 24.379 annex F.3.3). From MinPeriod after a
// notification, it fires once the target has been MinDistance away for PersistencePeriod. Otherwise it
// fires when all three times have passed.
type Adaptive struct {
	// MinPeriod, PersistencePeriod and AdditionalTime are seconds, and MinDistance is metres.
	MinPeriod         uint32 `json:"min_period,omitempty"`
	MinDistance       uint32 `json:"min_distance,omitempty"`
	PersistencePeriod uint32 `json:"persistence_period,omitempty"`
	AdditionalTime    uint32 `json:"additional_time,omitempty"`
}

// Details is the set of what a watcher wants besides the point.
type Details uint8

// The details.
const (
	DetailAltitude Details = 1 << iota
	DetailVelocity
	DetailAccuracy
)

// Terms is what one watcher asks of a target.
type Terms struct {
	Watcher  Watcher     `json:"watcher"`
	Criteria []Criterion `json:"criteria,omitempty"`
	// MinInterval is the least time between notifications. It holds back
	// neither an emergency nor the current talker's location.
	MinInterval time.Duration `json:"min_interval,omitempty"`
	Details     Details       `json:"details,omitempty"`
	// Expires is when the subscription ends by itself. Zero is never.
	Expires time.Time `json:"expires,omitzero"`
	// Paused keeps the terms and serves none of them.
	Paused bool `json:"paused,omitempty"`
	// Note is the sink's own. It is stored, and comes back in each Notification.
	Note string `json:"note,omitempty"`

	// group is set on the copy that the members of a group are given.
	group string
}

// sameSubscription reports whether other is t, or a change of it, among the terms of one target.
func (t *Terms) sameSubscription(other *Terms) bool {
	return t.Watcher == other.Watcher && t.group == other.group
}

// lane names a watcher's queue about one target. Each subscription has its own, so
// that none replaces, holds back or withdraws another's notifications.
func lane(w Watcher, group string) string {
	if group == "" {
		return w.ID
	}
	return w.ID + "\n" + group
}

// Subscription is one watcher's terms on one target, named by its MC service ID, or on one Group.
type Subscription struct {
	Target string
	Terms
}
