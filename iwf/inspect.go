package iwf

import (
	"context"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
)

// TargetState is what the gateway knows of one target: enough to tell why it is not seen.
type TargetState struct {
	// Plan is all subscriptions merged, in the target's own steps where it can hold a trigger.
	Plan    []Trigger `json:"plan,omitempty"`
	Details Details   `json:"details,omitempty"`
	// Confirmed is what the target said it holds of the plan, and Refused what it will not.
	Confirmed []Trigger `json:"confirmed,omitempty"`
	Refused   []Trigger `json:"refused,omitempty"`
	// Foreign is what others programmed.
	Foreign []Trigger `json:"foreign,omitempty"`
	// Handle is the source's own name for the plan, if it has one.
	Handle string `json:"handle,omitempty"`
	// Pending is set while the target has not confirmed all that it is to be sent.
	Pending bool `json:"pending,omitempty"`

	// Period is the time between reports as things stand, and Polled says that the gateway asks for each.
	Period time.Duration `json:"period,omitempty"`
	Polled bool          `json:"polled,omitempty"`
	Absent bool          `json:"absent,omitempty"`
	// TriggersSilent is set while triggers are confirmed and bring no reports. Polling makes up for them.
	TriggersSilent bool `json:"triggers_silent,omitempty"`
	// Disabled is an operator's OpDisable.
	Disabled    bool        `json:"disabled,omitempty"`
	Restriction Restriction `json:"restriction,omitzero"`
	// EmergencyEnds is zero unless there is one.
	EmergencyEnds time.Time `json:"emergency_ends,omitzero"`
	Backlog       int       `json:"backlog,omitempty"`

	// Via is the bearer or peer that it was last heard on.
	Via string `json:"via,omitempty"`
	// Last is the last report with a position, and Cause is why there has been none since.
	Last        Report    `json:"last,omitzero"`
	Cause       Cause     `json:"cause,omitempty"`
	LastError   string    `json:"last_error,omitempty"`
	LastErrorAt time.Time `json:"last_error_at,omitzero"`
	// Unreadable counts the target's messages that were not understood, since this node took it over.
	Unreadable int `json:"unreadable,omitempty"`
	// Status is the last pre-coded status, if StatusAt is not zero.
	Status   uint16    `json:"status,omitempty"`
	StatusAt time.Time `json:"status_at,omitzero"`

	Registrations []Registration `json:"registrations,omitempty"`
}

// Registration is how a peer that serves only registered users knows a target.
type Registration struct {
	Peer    string    `json:"peer"`
	State   string    `json:"state"`
	Expires time.Time `json:"expires,omitzero"`
	Problem string    `json:"problem,omitempty"`
}

// Inspect returns the state of a target. It applies no policy.
func (g *Gateway) Inspect(ctx context.Context, issi idmap.ISSI) (TargetState, error) {
	r, err := g.router.at(ctx, task{Op: taskInspect, ISSI: issi})
	return r.State, err
}

func (p *controller) inspect(t *target) TargetState {
	v := &t.provision
	confirmed, refused, foreign := v.Triggers()
	s := TargetState{
		Details: t.plan.details, Confirmed: triggersOf(confirmed), Refused: triggersOf(refused), Foreign: triggersOf(foreign),
		Pending: v.Pending(), Period: p.poller.period(t), Polled: t.pace.polled, Absent: t.pace.absences > 0,
		TriggersSilent: t.triggersSilent(), Disabled: v.Off(), Via: p.g.hearing.nameOf(t.via), Last: t.last.report(), Cause: t.trouble, Handle: t.handle(),
	}
	if p.g.registrations != nil {
		s.Registrations = p.g.registrations(p.mapping(t))
	}
	_, s.Plan = merge(t.watches, t.inEmergency(p.now))
	for i, wanted := range s.Plan {
		if fitted := p.planner.fit(t, []Trigger{wanted}); len(fitted) > 0 {
			s.Plan[i] = fitted[0]
		}
	}
	if a := t.aside; a != nil {
		s.Backlog, s.LastError, s.LastErrorAt = a.backlog.left, a.problem, a.problemAt
		s.Unreadable, s.Status, s.StatusAt = a.unreadable, a.status, a.statusAt
		if a.restraint.ends > p.now {
			s.Restriction = a.restraint.Restriction
		}
		if t.inEmergency(p.now) {
			s.EmergencyEnds = time.Now().Add(a.emergencyEnds - p.now)
		}
	}
	return s
}
