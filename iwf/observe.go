package iwf

import (
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
)

// Observation is one report as the gateway heard it, whether or not anybody watches its target.
type Observation struct {
	// Target is the MC service ID of who had the radio then. It is empty for the emergency of a
	// radio with no mapping, and for a report from before the radio last changed users.
	Target string
	ISSI   idmap.ISSI
	Home   idmap.Home
	// Report never has ReasonTalk. An entry of a backlog has History set, and its own Time.
	Report Report
	// StatusOnly marks a pre-coded status, which says nothing of the position.
	StatusOnly bool
	// Reassigned is set on a report from before the radio last changed users, and is when that was.
	// Former is who had the radio just before, if that is known. The report may be older still.
	Reassigned time.Time
	Former     string
}

// Observe has f called with each report, on the one node that handles it. No policy is applied.
// Calls for one partition (see PartitionOf) come one at a time and in order, while the partition
// is held: f must be quick, and must neither block nor call the gateway. Call it before Start.
func (g *Gateway) Observe(f func(Observation)) { g.observers = append(g.observers, f) }

// observe passes on a report that has been handled as that of user.
func (p *receiver) observe(user string, m *Message) {
	for _, f := range p.g.observers {
		f(observationOf(user, m))
	}
}

// observeFormer passes on a report that is too old to be that of the radio's present user.
func (p *receiver) observeFormer(change reassignment, m *Message) {
	for _, f := range p.g.observers {
		o := observationOf("", m)
		o.Reassigned, o.Former = change.at, change.former
		f(o)
	}
}

func observationOf(user string, m *Message) Observation {
	o := Observation{Target: user, ISSI: m.ISSI, Home: m.From, Report: m.Report, StatusOnly: m.StatusOnly}
	if o.Report.Reason == ReasonTalk { // who talks is for those who may know
		o.Report.Reason = ReasonUnspecified
	}
	return o
}
