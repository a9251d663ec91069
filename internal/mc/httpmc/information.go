package httpmc

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"hash/crc32"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/tetra-iwf/tetra-iwf/internal/mc/peering"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/mcx"
)

const (
	// maxID is the most octets in an ID of the peer's that is kept or sent back.
	maxID = 256
	// firstTrigger brings a new subscription its first position at once.
	firstTrigger = "first"
)

// asking is a question that has been read.
type asking struct {
	question
	// targets are as the core knows them.
	targets []string
	// names has, for a target that was named by its ID in another service, that ID.
	names map[string]string
	note  note
}

// name returns a target as the peer named it.
func (q *asking) name(target string) string { return cmp.Or(q.names[target], target) }

func newID() string { return strings.ToLower(rand.Text()) }

func (x *exchange) watcher() iwf.Watcher { return iwf.Watcher{Sink: x.peer.Name, ID: x.requester} }

// readQuestion reads what requests and subscriptions share. noTarget is the Warning for one that names nobody.
func (x *exchange) readQuestion(ctx context.Context, noTarget string) (q asking, p *problem) {
	if p := decode(x.body, &q.question); p != nil {
		return q, p
	}
	q.Groups = slices.Concat(q.Groups, q.PlainGroups, q.ServiceGroups, q.MCPTTGroups, q.MCDataGroups, q.MCVideoGroups)
	q.PlainGroups, q.ServiceGroups, q.MCPTTGroups, q.MCDataGroups, q.MCVideoGroups, q.Extension.Refused = nil, nil, nil, nil, nil, nil
	q.names = map[string]string{}
	for _, uri := range slices.Concat(q.Users, q.Aliases, q.Groups) {
		q.add(x.set, uri)
	}
	callback, err := x.link.admit(q.Callback)
	_, foreign := errors.AsType[foreignError](err)
	switch {
	case len(q.targets) == 0:
		p = forbidden("NO_TARGET", noTarget, "name one in mcServiceIds, functionalAliasIds or mcGroupIds")
	case q.ClientID == "":
		return q, missing("/mclocClientID")
	case len(q.ClientID) > maxID:
		return q, incorrect("/mclocClientID", "it has more than %d octets", maxID)
	case q.Callback == "":
		return q, missing("/locationNotificationUri")
	case foreign:
		p = refuse(http.StatusForbidden, "FOREIGN_CALLBACK", "locationNotificationUri: "+err.Error()).at("/locationNotificationUri", err.Error())
	case err != nil:
		return q, incorrect("/locationNotificationUri", "%v", err)
	}
	if p != nil {
		x.set.Audit.InfoContext(ctx, "refuse", "peer", x.peer.Name, "requester", x.requester, "error", p.Detail, "outcome", "refused")
	}
	q.note.callback = callback.String()
	return q, p
}

// add leaves a target that is no URI as it is, to be refused by name.
func (q *asking) add(set *peering.Set, uri string) {
	id := cmp.Or(set.Resolve(uri), printable(uri))
	if m, mapped := set.Directory.ByAnyID(id); mapped && m.MCID != id {
		service := serviceVideo
		if id == m.MCDataID {
			service = serviceData
		}
		q.names[m.MCID] = id
		id, q.note.service = m.MCID, cmp.Or(q.note.service, service)
	}
	q.targets = append(q.targets, id)
}

// judge returns the refusal of a whole question, or else notes in it which targets are left out.
// One whose targets are all unknown or forbidden stands, as the standard answers before it looks at them.
func (q *asking) judge(outcome iwf.Outcome, err error) *problem {
	switch {
	case errors.Is(err, iwf.ErrLimit) && len(outcome.Refused) == 0:
		return refuse(http.StatusRequestEntityTooLarge, "TOO_MANY_TARGETS", err.Error())
	case err != nil && (len(outcome.Refused) == 0 || errors.Is(err, iwf.ErrUnavailable)):
		return problemOf(err)
	}
	for _, r := range outcome.Refused {
		if err != nil && !errors.Is(r.Err, iwf.ErrUnknownTarget) && !errors.Is(r.Err, iwf.ErrForbidden) {
			return problemOf(fmt.Errorf("%s: %w", q.name(r.Target), r.Err))
		}
		q.Extension.Refused = append(q.Extension.Refused, refusal{q.name(r.Target), r.Err.Error(), r.Target})
	}
	return nil
}

// locate serves POST /requests.
func (x *exchange) locate(ctx context.Context) (answer, *problem) {
	q, p := x.readQuestion(ctx, noRequestTarget)
	if p != nil {
		return answer{}, p
	}
	history, p := q.readHistory(maxEntries)
	if p != nil {
		return answer{}, p
	}
	id, release := newID(), func() {}
	if history.wanted() {
		if release, p = x.admitHistory(); p != nil {
			return answer{}, p
		}
	}
	q.note.refresh, q.Expires, q.Extension = q.Refresh, "", questionExtension{}
	x.peer.TapQuestions(&x.tapped, q.targets, mcx.Document{Requests: []mcx.Request{{ID: id, Refresh: q.Refresh}}})
	ctx, cancel := x.limited(ctx)
	defer cancel()
	outcome, err := x.set.Gateway.Request(ctx, iwf.Request{
		Watcher: x.watcher(), Targets: q.targets, ID: id, Refresh: q.Refresh, Details: x.peer.Wanted(), Note: q.note.String(),
	})
	if p = q.judge(outcome, err); p != nil {
		release()
		if p.Cause == "INSUFFICIENT_RESOURCES" { // too many are pending, which passes
			p = unavailable(p.Detail)
		}
		return answer{}, p
	}
	if history.wanted() {
		x.sendHistories(id, &q, outcome.Members, history, release)
	}
	return answer{status: http.StatusCreated, location: x.resource(informationRoot + "/requests/" + id), body: encode(q.question)}, nil
}

// readSubscription returns a subscription with its terms, for the watcher of id.
func (x *exchange) readSubscription(ctx context.Context, id string) (asking, iwf.Terms, *problem) {
	q, p := x.readQuestion(ctx, noSubscriptionTarget)
	if p != nil {
		return q, iwf.Terms{}, p
	}
	expires, p := optionalTime("/expTime", q.Expires)
	switch {
	case p != nil:
	case expires.IsZero():
		p = missing("/expTime")
	case time.Until(expires) <= 0:
		p = incorrect("/expTime", "it has passed: the gateway's time is %s", formatTime(time.Now()))
	}
	q.Refresh, q.historyQuestion = false, historyQuestion{}
	q.Extension.Interval = cmp.Or(q.Extension.Interval, uint32(x.peer.Interval/time.Second))
	terms := iwf.Terms{
		Watcher: x.watcher().Named(id), Expires: expires, Details: x.peer.Wanted(), Note: q.note.String(),
		Criteria: []iwf.Criterion{{ID: "interval", Kind: iwf.KindInterval, Value: q.Extension.Interval}},
	}
	shown := mcx.Configuration{Triggers: []mcx.Trigger{{Type: mcx.PeriodicReport, ID: id, Value: q.Extension.Interval}}}
	if metres := q.Extension.Distance; metres != 0 {
		terms.Criteria = append(terms.Criteria, iwf.Criterion{ID: "distance", Kind: iwf.KindDistance, Value: metres})
		shown.Triggers = append(shown.Triggers, mcx.Trigger{Type: mcx.TravelledDistance, ID: id, Value: metres})
	}
	x.peer.TapQuestions(&x.tapped, q.targets, mcx.Document{Configurations: []mcx.Configuration{shown}})
	return q, terms, p
}

// store gives the core a subscription.
func (x *exchange) store(ctx context.Context, q *asking, terms iwf.Terms) *problem {
	outcome, err := x.set.Gateway.Subscribe(ctx, q.targets, terms)
	if p := q.judge(outcome, err); p != nil {
		return p
	}
	if i := slices.IndexFunc(outcome.Refused, func(r iwf.Refusal) bool { return errors.Is(r.Err, iwf.ErrForbidden) }); err != nil && i >= 0 {
		return forbidden("NOT_AUTHORIZED", mayNotSubscribe, q.name(outcome.Refused[i].Target)+": "+outcome.Refused[i].Err.Error())
	}
	return nil
}

// subscribe serves POST /subscriptions.
func (x *exchange) subscribe(ctx context.Context) (answer, *problem) {
	id := newID()
	q, terms, p := x.readSubscription(ctx, id)
	if p != nil {
		return answer{}, p
	}
	ctx, cancel := x.limited(ctx)
	defer cancel()
	for _, c := range terms.Criteria { // the first position stands for these too, so it is not sent again for them
		terms.Criteria = append(terms.Criteria, iwf.Criterion{ID: c.ID, Kind: iwf.KindOnce})
	}
	terms.Criteria = append(terms.Criteria, iwf.Criterion{ID: firstTrigger, Kind: iwf.KindOnce})
	if p := x.store(ctx, &q, terms); p != nil {
		return answer{}, p
	}
	return answer{status: http.StatusCreated, location: x.resource(informationRoot + "/subscriptions/" + id), body: encode(q.question)}, nil
}

// change runs work on the subscription that the path names, with its targets. Another requester's is not found.
func (x *exchange) change(ctx context.Context, work func(ctx context.Context, id string, targets []string) (answer, *problem)) (answer, *problem) {
	id := x.request.PathValue("id")
	mu := &x.changing[crc32.ChecksumIEEE([]byte(id))%uint32(len(x.changing))]
	mu.Lock()
	defer mu.Unlock()
	ctx, cancel := x.limited(ctx)
	defer cancel()
	held, err := x.set.Gateway.SubscriptionsBy(ctx, x.watcher().Named(id))
	if err != nil {
		return answer{}, problemOf(err)
	}
	if len(held) == 0 {
		return answer{}, refuse(http.StatusNotFound, "SUBSCRIPTION_NOT_FOUND",
			x.requester+" has no such subscription: it may have expired, or have no target that is served")
	}
	var targets []string
	for _, s := range held {
		targets = append(targets, s.Target)
	}
	return work(ctx, id, targets)
}

// resubscribe serves PUT. The targets that stay are not interrupted.
func (x *exchange) resubscribe(ctx context.Context) (answer, *problem) {
	return x.change(ctx, func(ctx context.Context, id string, targets []string) (answer, *problem) {
		q, terms, p := x.readSubscription(ctx, id)
		if p == nil {
			p = x.store(ctx, &q, terms)
		}
		if p != nil {
			return answer{}, p
		}
		kept := map[string]bool{}
		for _, target := range q.targets {
			kept[target] = true
		}
		a := noContent
		for i, r := range q.Extension.Refused {
			delete(kept, r.target)
			if i < maxWarnings {
				a.warnings = append(a.warnings, r.ID+": "+r.Detail)
			}
		}
		return a, x.cancel(ctx, id, slices.DeleteFunc(targets, func(target string) bool { return kept[target] }))
	})
}

// maxWarnings is the most refusals that a response with no body names.
const maxWarnings = 8

// unsubscribe serves DELETE.
func (x *exchange) unsubscribe(ctx context.Context) (answer, *problem) {
	return x.change(ctx, func(ctx context.Context, id string, targets []string) (answer, *problem) {
		return noContent, x.cancel(ctx, id, targets)
	})
}

func (x *exchange) cancel(ctx context.Context, id string, targets []string) *problem {
	if len(targets) == 0 {
		return nil
	}
	x.peer.TapQuestions(&x.tapped, targets, mcx.Document{Configurations: []mcx.Configuration{{}}})
	if _, err := x.set.Gateway.Cancel(ctx, targets, x.watcher().Named(id)); err != nil {
		return problemOf(err)
	}
	return nil
}
