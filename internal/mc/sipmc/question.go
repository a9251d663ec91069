package sipmc

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/tetra-iwf/tetra-iwf/internal/mc/sipmc/sipnet"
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
	mcx.GroupCallEmergency:            iwf.KindEmergency,
	mcx.PrivateCallEmergency:          iwf.KindEmergency,
	mcx.InitiateEmergencyAlert:        iwf.KindEmergency,
}

// takeQuestions serves the body's Configurations and then its Requests, until one is refused.
func (x *exchange) takeQuestions(ctx context.Context) sipnet.Response {
	watcher := iwf.Watcher{Sink: x.peer.Name, ID: x.requester()}
	if watcher.ID == "" {
		return sipnet.Refusal(sip.StatusBadRequest, "the requester in mcptt-calling-user-id, P-Asserted-Identity or From is not a SIP URI")
	}
	targets := x.asked
	if len(targets) == 0 {
		x.auditRefusal(ctx, "refuse", "peer", watcher.Sink, "requester", watcher.ID, "error", noTarget)
		return sipnet.Refusal(sip.StatusForbidden, noTarget+": name one in a resource list, mcptt-request-uri or the Request-URI")
	}
	x.tapQuestions(targets)
	response := accepted
	for _, c := range x.body.Configurations {
		if response = join(response, x.configure(ctx, watcher, targets, c)); !response.OK() {
			return response
		}
	}
	for _, r := range x.body.Requests {
		if response = join(response, x.locate(ctx, watcher, targets, r)); !response.OK() {
			return response
		}
	}
	return response
}

func (x *exchange) requester() string {
	if user := x.body.Info.CallingUser; user != "" {
		return normal(user)
	}
	return cmp.Or(assertedIdentity(x.Request), plainURI(x.From().Address))
}

// targets leaves a target that is no SIP URI as it is, to be refused by name.
func (x *exchange) targets() (targets []string) {
	for _, uri := range x.body.Targets {
		targets = append(targets, cmp.Or(normal(uri), clip(uri, maxName)))
	}
	if len(targets) > 0 {
		return targets
	}
	if uri := x.body.Info.RequestURI; uri != "" && normal(uri) != x.roster.Identity {
		return []string{cmp.Or(normal(uri), clip(uri, maxName))}
	}
	// The gateway's own name, at whichever of its addresses, is no target.
	id := plainURI(x.Recipient)
	user, _, hasUser := strings.Cut(id, "@")
	if _, mapped := x.directory.ByID(id); mapped || hasUser && !strings.HasPrefix(x.roster.Identity, user+"@") {
		return []string{id}
	}
	return nil
}

func (x *exchange) locate(ctx context.Context, w iwf.Watcher, targets []string, r mcx.Request) sipnet.Response {
	if len(r.ID) > maxID {
		return sipnet.Refusal(sip.StatusBadRequest, fmt.Sprintf("RequestId has more than %d octets", maxID))
	}
	outcome, err := x.gateway.Request(ctx, iwf.Request{Watcher: w, Targets: targets, ID: r.ID, Refresh: r.Refresh, Details: x.peer.details})
	response := x.verdict(outcome.Refused, err, sip.StatusServiceUnavailable)
	if r.Filtered && response.OK() {
		response.Warnings = append(response.Warnings, "LocationFilter is not applied: every target is reported")
	}
	return response
}

func (x *exchange) configure(ctx context.Context, w iwf.Watcher, targets []string, c mcx.Configuration) sipnet.Response {
	terms, unserved := termsOf(c)
	terms.Watcher = w
	terms.Details |= x.peer.details
	if slices.ContainsFunc(terms.Criteria, func(c iwf.Criterion) bool { return len(c.ID) > maxID }) {
		return sipnet.Refusal(sip.StatusBadRequest, fmt.Sprintf("a TriggerId has more than %d octets", maxID))
	}
	cancel, expires := c.Cancels(), strings.TrimSpace(x.Header("Expires"))
	if expires != "" {
		seconds, err := strconv.ParseUint(expires, 10, 32)
		if err != nil {
			return sipnet.Refusal(sip.StatusBadRequest, "Expires is not a number of seconds below 2^32")
		}
		cancel, terms.Expires = cancel || seconds == 0, time.Now().Add(time.Duration(seconds)*time.Second)
	}
	var outcome iwf.Outcome
	var err error
	switch {
	case cancel:
		outcome, err = x.gateway.Cancel(ctx, targets, w)
	case c.Update:
		outcome, err = x.gateway.Amend(ctx, targets, w, func(old iwf.Terms) iwf.Terms { return merge(old, terms) })
	default:
		outcome, err = x.gateway.Subscribe(ctx, targets, terms)
	}
	response := x.verdict(outcome.Refused, err, sip.StatusForbidden)
	if !response.OK() || cancel {
		return response
	}
	if expires != "" {
		response.Headers = [][2]string{{"Expires", expires}}
	}
	if len(unserved) > 0 {
		response.Warnings = append(response.Warnings, "triggers not served, for TETRA has no such thing: "+x.list(unserved))
	}
	if len(outcome.Unserved) > 0 {
		response.Warnings = append(response.Warnings, "triggers not served, for a target's radio cannot be set to report them: "+x.list(outcome.Unserved))
	}
	if len(terms.Criteria) == 0 && !c.Update {
		response.Warnings = append(response.Warnings, "no trigger is left to serve: nothing will be reported")
	}
	return response
}

// termsOf returns what c asks for, and the names of the triggers that TETRA cannot serve.
func termsOf(c mcx.Configuration) (terms iwf.Terms, unserved []string) {
	add := func(triggers []mcx.Trigger, inEmergency bool) {
		for _, t := range triggers {
			if kind, ok := kinds[t.Type]; ok {
				terms.Criteria = append(terms.Criteria, iwf.Criterion{ID: t.ID, Kind: kind, Value: t.Value, Area: t.Area, InEmergency: inEmergency})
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
	if old.Note = cmp.Or(old.Note, update.Note); len(old.Criteria) > 0 && old.Note == noTriggers {
		old.Note = ""
	}
	return old
}
