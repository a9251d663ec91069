package admin

import (
	"context"
	"fmt"
	"log/slog"
	"strconv"
	"strings"
	"time"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// Actions are those that ExplainPolicy decides, in its order.
var Actions = []iwf.Action{iwf.ActionLocate, iwf.ActionTrack, iwf.ActionTalker, iwf.ActionHistory}

// ExplainPolicy implements PolicyService.
func (a *API) ExplainPolicy(ctx context.Context, r *iwfv1.ExplainPolicyRequest) (*iwfv1.ExplainPolicyResponse, error) {
	if r.GetPeer() == "" {
		return nil, toStatus(invalid("peer", "must be given"))
	}
	w := iwf.Watcher{Sink: r.GetPeer(), ID: r.GetRequester()}
	if uri, err := idmap.Normalize(w.ID); err == nil && w.Sink != iwf.OperatorSink {
		w.ID = uri
	}
	m, err := a.resolve(ctx, r.GetUser())
	if err != nil {
		return nil, toStatus(err)
	}
	response := &iwfv1.ExplainPolicyResponse{Requester: w.ID, McId: m.MCID, Issi: uint32(m.ISSI)}
	response.TrackingOff = !a.o.Gateway.TrackingOff(m.MCID).IsZero()
	for _, action := range Actions {
		decision := Decide(a.o.Gateway.Policy(), w, action, m)
		if why := a.bar(w, action, m); why != "" && decision.GetAllowed() {
			decision = &iwfv1.Decision{Action: string(action), Allowed: new(false), Why: why}
		}
		Limit(decision, a.o.Gateway.Withholds(w, action, m))
		response.Decisions = append(response.Decisions, decision)
	}
	return response, a.record(ctx, "explain-policy", m.MCID, nil, slog.String("watcher_peer", w.Sink), slog.String("watcher", w.ID))
}

// bar says what refuses a watcher whom the rules allow, such as being unknown, or on the target's own side.
func (a *API) bar(w iwf.Watcher, action iwf.Action, m idmap.Mapping) string {
	if refusal := a.o.Gateway.Authorize(w, action, m); refusal != nil {
		return causeOf(refusal)
	}
	if a.o.Bars == nil {
		return ""
	}
	return a.o.Bars(w, action, m.Home)
}

// Limit turns a decision that allows into one that does not, if there is a limit on tracking.
func Limit(decision *iwfv1.Decision, limit error) {
	if limit != nil && decision.GetAllowed() {
		decision.Allowed, decision.Limit = new(false), causeOf(limit)
	}
}

func causeOf(refusal error) string {
	return strings.TrimPrefix(refusal.Error(), iwf.ErrForbidden.Error()+": ")
}

// Decide returns what a policy's rules alone say.
func Decide(p iwf.Policy, w iwf.Watcher, action iwf.Action, m idmap.Mapping) *iwfv1.Decision {
	rule, allowed := p.Explain(w, action, m)
	decision := &iwfv1.Decision{Action: string(action), Allowed: &allowed}
	switch {
	case rule >= 0:
		decision.Rule, decision.Why = new(uint32(rule)), ruleText(p[rule])
	case allowed:
		decision.Why = "there is no policy"
	case action == iwf.ActionHistory:
		decision.Why = "no rule that names history matches"
	default:
		decision.Why = "no rule matches"
	}
	return decision
}

func ruleText(r iwf.Rule) string {
	text := "{effect: " + r.Effect
	list := func(key string, entries []string) {
		if len(entries) > 0 {
			text += fmt.Sprintf(", %s: [%s]", key, strings.Join(convertAll(entries, yamlText), ", "))
		}
	}
	list("peers", r.Peers)
	list("requesters", r.Requesters)
	list("targets", r.Targets)
	list("actions", convertAll(r.Actions, func(a iwf.Action) string { return string(a) }))
	list("hours", r.Hours)
	if r.TimeZone != "" {
		text += ", time_zone: " + r.TimeZone
	}
	duration := func(key string, d time.Duration) {
		if d != 0 {
			text += fmt.Sprintf(", %s: %s", key, wholeUnits.Replace(d.String()))
		}
	}
	duration("max_duration", r.MaxDuration)
	duration("pause", r.Pause)
	return text + "}"
}

var wholeUnits = strings.NewReplacer("h0m0s", "h", "m0s", "m")

func yamlText(entry string) string {
	if entry != "" && strings.Trim(entry, "abcdefghijklmnopqrstuvwxyz0123456789-") == "" {
		return entry
	}
	return strconv.Quote(entry)
}
