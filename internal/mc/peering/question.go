package peering

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/mcx"
)

const (
	// maxID is the most octets in a RequestId or TriggerId, which are kept and sent back.
	maxID = 256
	// noTriggers is the Note that keeps a subscription with no criteria for an Update to add to.
	noTriggers = "no triggers"
)

// kinds has the triggers that TETRA has a counterpart of.
var kinds = map[mcx.TriggerType]iwf.Kind{
	mcx.PeriodicReport:                iwf.KindInterval,
	mcx.TravelledDistance:             iwf.KindDistance,
	mcx.AnyCellChange:                 iwf.KindCellChange,
	mcx.InitialLogOn:                  iwf.KindLogOn,
	mcx.GroupCallNonEmergency:         iwf.KindTalk,
	mcx.PrivateCallNonEmergency:       iwf.KindTalk,
	mcx.LocationConfigurationReceived: iwf.KindOnce,
	mcx.EnterSpecificArea:             iwf.KindEnter,
	mcx.ExitSpecificArea:              iwf.KindExit,
	mcx.AdaptiveTrigger:               iwf.KindAdaptive,
	mcx.GroupCallEmergency:            iwf.KindEmergency,
	mcx.PrivateCallEmergency:          iwf.KindEmergency,
	mcx.InitiateEmergencyAlert:        iwf.KindEmergency,
}

// Verdict is what became of something that a peer sent. Its binding makes the response of it.
type Verdict struct {
	// Err is nil if any of it was served. It wraps one of package iwf's errors.
	Err     error
	Refused []iwf.Refusal
	Notes   []Note
}

// Note tells the peer what will not go as it asked, and of which triggers that is so.
type Note struct {
	Text  string
	Names []string
}

// Locate serves a Request of the peer's.
func (p *Peer) Locate(ctx context.Context, requester string, targets []string, r mcx.Request) Verdict {
	if len(r.ID) > maxID {
		return Verdict{Err: invalid(fmt.Sprintf("RequestId has more than %d octets", maxID))}
	}
	if p.aboutItself(targets) {
		return Verdict{}
	}
	request := iwf.Request{Watcher: iwf.Watcher{Sink: p.Name, ID: requester}, Targets: targets, ID: r.ID, Refresh: r.Refresh, Details: p.details}
	if r.Filtered {
		request.Filter = iwf.Filter{Area: r.Filter.Area, Inside: r.Filter.Inside}
	}
	outcome, err := p.set.Gateway.Request(ctx, request)
	return Verdict{Err: err, Refused: outcome.Refused}
}

// aboutItself reports whether a peer takes the gateway's own identity for a client
// like any other. It has no position, so that is accepted and brings no Report.
func (p *Peer) aboutItself(targets []string) bool {
	return p.mode.AsClients && len(targets) == 1 && targets[0] == p.own
}

// Configure serves a Configuration of the peer's, as a subscription that ends at expires unless that is zero.
func (p *Peer) Configure(ctx context.Context, requester string, targets []string, c mcx.Configuration, expires time.Time) Verdict {
	terms, unserved := termsOf(c)
	terms.Watcher, terms.Expires = iwf.Watcher{Sink: p.Name, ID: requester}, expires
	terms.Details |= p.details
	if slices.ContainsFunc(terms.Criteria, func(c iwf.Criterion) bool { return len(c.ID) > maxID }) {
		return Verdict{Err: invalid(fmt.Sprintf("a TriggerId has more than %d octets", maxID))}
	}
	gateway, cancel := p.set.Gateway, c.Cancels() || !expires.IsZero() && time.Until(expires) <= 0
	var outcome iwf.Outcome
	var err error
	switch {
	case p.aboutItself(targets):
		return Verdict{}
	case cancel:
		outcome, err = gateway.Cancel(ctx, targets, terms.Watcher)
	case c.Update:
		outcome, err = gateway.Amend(ctx, targets, terms.Watcher, func(old iwf.Terms) iwf.Terms { return merge(old, terms) })
	default:
		outcome, err = gateway.Subscribe(ctx, targets, terms)
	}
	v := Verdict{Err: err, Refused: outcome.Refused}
	if err != nil || cancel {
		return v
	}
	if len(unserved) > 0 {
		v.Notes = append(v.Notes, Note{"triggers not served, for TETRA has no such thing", unserved})
	}
	if len(outcome.Unserved) > 0 {
		v.Notes = append(v.Notes, Note{"triggers not served, for a target's radio cannot be set to report them", outcome.Unserved})
	}
	if len(terms.Criteria) == 0 && !c.Update {
		v.Notes = append(v.Notes, Note{Text: "no trigger is left to serve: nothing will be reported"})
	}
	return v
}

// invalid is an iwf.ErrInvalid in words of its own.
type invalid string

func (e invalid) Error() string { return string(e) }
func (invalid) Unwrap() error   { return iwf.ErrInvalid }

// termsOf returns what c asks for, and the names of the triggers that TETRA cannot serve.
func termsOf(c mcx.Configuration) (terms iwf.Terms, unserved []string) {
	add := func(triggers []mcx.Trigger, inEmergency bool) {
		for _, t := range triggers {
			if kind, ok := kinds[t.Type]; ok {
				terms.Criteria = append(terms.Criteria, criterionOf(t, kind, inEmergency))
			} else {
				unserved = append(unserved, strings.TrimSpace(t.ID+" ("+string(t.Type)+")"))
			}
		}
	}
	add(c.Triggers, false)
	add(c.EmergencyTriggers, true)
	items := c.NonEmergency.Items | c.Emergency.Items
	if items&mcx.BearingAndSpeed != 0 {
		terms.Details = iwf.DetailVelocity
	}
	terms.MinInterval = time.Duration(c.NonEmergency.MinInterval) * time.Second
	switch {
	case len(terms.Criteria) > 0:
	case c.Emergency.Items != 0:
		terms.Criteria = []iwf.Criterion{{Kind: iwf.KindEmergency}}
	case items != 0 || len(unserved) > 0:
		terms.Note = noTriggers
	}
	return terms, unserved
}

func criterionOf(t mcx.Trigger, kind iwf.Kind, inEmergency bool) iwf.Criterion {
	return iwf.Criterion{
		ID: t.ID, Kind: kind, Value: t.Value, InEmergency: inEmergency,
		Area: t.Area, InnerBorder: t.InnerBorder, OuterBorder: t.OuterBorder, Adaptive: iwf.Adaptive(t.Adaptive),
	}
}

// merge adds an Update to old. A trigger replaces those with its TriggerId or, if it has none, its kind.
func merge(old, update iwf.Terms) iwf.Terms {
	old.Criteria = append(slices.DeleteFunc(old.Criteria, func(was iwf.Criterion) bool {
		return slices.ContainsFunc(update.Criteria, func(c iwf.Criterion) bool {
			return c.ID == was.ID && c.InEmergency == was.InEmergency && (c.ID != "" || c.Kind == was.Kind)
		})
	}), update.Criteria...)
	old.Details |= update.Details
	old.MinInterval = cmp.Or(update.MinInterval, old.MinInterval)
	old.Expires = cmp.Or(update.Expires, old.Expires)
	old.Note = cmp.Or(old.Note, update.Note)
	if len(old.Criteria) > 0 && old.Note == noTriggers {
		old.Note = ""
	}
	return old
}
