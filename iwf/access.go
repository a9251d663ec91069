package iwf

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync/atomic"

	"github.com/tetra-iwf/tetra-iwf/idmap"
)

// access decides who may have whose position, and writes the audit log.
type access struct {
	g      *Gateway
	policy atomic.Pointer[Policy]
	audit  *slog.Logger
	// begun and done count the changes of policy, mappings and sinks. A periodic position that
	// was made when done was what begun is now has seen none, and need not be checked again.
	begun, done atomic.Uint64
}

// grounds is what entitles a watcher to a notification.
type grounds uint8

const (
	bySubscription grounds = iota
	byRequest
	byAudience
	// byNecessity is a fallback, or the news that a subscription has ended.
	byNecessity
)

var (
	errOwnSide   = fmt.Errorf("%w: the target is on the requester's own side", ErrForbidden)
	errNoSink    = fmt.Errorf("%w: unknown peer", ErrForbidden)
	errNoWatcher = fmt.Errorf("%w: unknown requester", ErrForbidden)
	errByPolicy  = fmt.Errorf("%w by policy", ErrForbidden)
	errNotShared = fmt.Errorf("%w: the user's talker location is not shared", ErrForbidden)
)

// Allowed reports whether w may do a to the user m.
func (g *Gateway) Allowed(w Watcher, a Action, m idmap.Mapping) bool {
	return g.Authorize(w, a, m) == nil
}

// Authorize is Allowed with the reason: an error that wraps ErrForbidden.
func (g *Gateway) Authorize(w Watcher, a Action, m idmap.Mapping) error {
	switch s := g.senders.of(w.Sink); {
	case s == nil:
		return errNoSink
	case s.route.Load().Side == m.Home:
		return errOwnSide
	case !g.Policy().allows(w, a, m):
		return errByPolicy
	}
	return nil
}

// Policy returns the policy in force. Do not change it.
func (g *Gateway) Policy() Policy { return *g.access.policy.Load() }

// SetPolicy replaces the policy, ends the subscriptions that it does not allow, and tells their
// watchers. If the store fails, they are no longer served and end when it is back.
func (g *Gateway) SetPolicy(ctx context.Context, p Policy) error {
	if err := p.Validate(); err != nil {
		return fmt.Errorf("%w: policy%w", ErrInvalid, err)
	}
	p, err := p.compiled()
	if err != nil {
		return fmt.Errorf("%w: policy: %w", ErrInvalid, err)
	}
	defer g.access.change()()
	// The flag is never clear while a policy with limits is in force.
	limits := slices.ContainsFunc(p, Rule.limits)
	g.tracking.byRule.CompareAndSwap(false, limits)
	g.access.policy.Store(new(p.WithUsers(g.users())))
	g.tracking.byRule.Store(limits)
	g.sweeper.due.Store(true)
	if !g.started.Load() {
		return nil
	}
	g.Remap()
	return g.sweeper.sweep(ctx)
}

// change begins a change of who may have what, and returns its end.
func (a *access) change() (end func()) {
	a.begun.Add(1)
	return func() { a.done.Add(1) }
}

// admit returns the mapping of a target that w may locate.
func (a *access) admit(w Watcher, target string) (idmap.Mapping, error) {
	m, ok := a.g.directory.ByID(target)
	if !ok {
		return m, ErrUnknownTarget
	}
	return m, a.g.Authorize(w, ActionLocate, m)
}

// recheck says why w may not have the answer to Locate, which may have been long in coming. err is its failure, if any.
func (a *access) recheck(ctx context.Context, w Watcher, target string, r *Report, err error) error {
	m, refusal := a.admit(w, target)
	switch {
	case errors.Is(refusal, ErrForbidden):
		return refusal
	case err != nil || refusal != nil:
		return err
	}
	return a.g.tracking.disclose(ctx, w, ActionLocate, m, r)
}

// discloseTalker returns r, unless a limit on tracking keeps it from w.
func (a *access) discloseTalker(ctx context.Context, w Watcher, m idmap.Mapping, r Report) (Report, error) {
	if err := a.g.tracking.disclose(ctx, w, ActionTalker, m, &r); err != nil {
		a.record(ctx, "talker", w, m.MCID, err)
		return Report{}, err
	}
	return r, nil
}

// admitSubscription says why w may not hold a subscription on m.
func (a *access) admitSubscription(w Watcher, m idmap.Mapping) error {
	if s := a.g.senders.of(w.Sink); s != nil && !s.route.Load().knows(w) {
		return errNoWatcher
	}
	return a.g.Authorize(w, ActionTrack, m)
}

// admitTalker says why w may not be told where m talks from.
func (a *access) admitTalker(w Watcher, m idmap.Mapping) error {
	if !a.sharesTalker(m) {
		return errNotShared
	}
	return a.g.Authorize(w, ActionTalker, m)
}

func (a *access) sharesTalker(m idmap.Mapping) bool {
	return m.Talker == idmap.SharingOn || m.Talker == idmap.SharingDefault && a.g.config.ShareTalker
}

func (r *route) knows(w Watcher) bool { return r.Knows == nil || r.Knows(w.ID) }

// audience returns who on the sink gets a report of m without a subscription.
func (r *route) audience(m idmap.Mapping, report Report) []Watcher {
	if r.Audience == nil || r.Side == m.Home {
		return nil
	}
	return r.Audience(m, report)
}

func (r *route) inAudience(w Watcher, m idmap.Mapping, report Report) bool {
	return slices.ContainsFunc(r.audience(m, report), func(o Watcher) bool { return o.ID == w.ID })
}

// vet is asked just before each try at a delivery. It returns what of it the watcher may have now, if anything.
func (a *access) vet(d *delivery, r *route) (n *Notification, allowed bool) {
	n, allowed = a.entitled(d, r)
	if !allowed || !a.g.LimitsTracking() {
		return n, allowed
	}
	return a.g.tracking.vet(n, d.grounds)
}

// entitled is vet, but for the limits on tracking.
func (a *access) entitled(d *delivery, r *route) (n *Notification, allowed bool) {
	n = &d.Notification
	if n.Fallback {
		return n, slices.Contains(*a.g.senders.fallback.Load(), n.Watcher)
	}
	if d.grounds == byNecessity || d.checkedAt == a.begun.Load() {
		return n, true
	}
	m, mapped := a.g.directory.ByID(n.Target)
	if d.event != nil && d.event.emergency != nil {
		if !mapped { // it is still the emergency of whoever raised it
			m = idmap.Mapping{MCID: n.Target, ISSI: n.ISSI, Home: d.event.emergency.Home}
		}
		return n, r.inAudience(n.Watcher, m, n.Report) || d.grounds == bySubscription && a.admitSubscription(n.Watcher, m) == nil
	}
	switch {
	case d.grounds == byRequest && !mapped:
		return n.without(CauseUnknown), true
	case d.grounds == byRequest && !a.g.Allowed(n.Watcher, n.askedAs(), m):
		return n.without(CauseRevoked), true
	case d.grounds == byRequest:
		return n, true
	case !mapped:
		return n, false
	case d.grounds == byAudience:
		return n, r.inAudience(n.Watcher, m, n.Report) && a.mayOverhear(n.Watcher, m, &n.Report)
	case n.Report.Talker && a.admitTalker(n.Watcher, m) != nil:
		// What is left is the report of the watcher's own trigger.
		n = new(*n)
		n.Report.Talker = false
	}
	return n, a.admitSubscription(n.Watcher, m) == nil
}

// mayOverhear reports whether w, who is in a sink's audience, may have r.
func (a *access) mayOverhear(w Watcher, m idmap.Mapping, r *Report) bool {
	if r.Talker {
		return a.admitTalker(w, m) == nil
	}
	return r.Emergency || a.g.Allowed(w, ActionTrack, m)
}

// askedAs returns the action that brought about a report that was asked for once.
func (n *Notification) askedAs() Action {
	if n.Answer {
		return ActionLocate
	}
	return ActionTrack
}

// without returns a copy that says only why there is no position.
func (n *Notification) without(cause Cause) *Notification {
	bare := *n
	bare.Report = Report{Cause: cause, Received: n.Report.Received}
	return &bare
}

// record writes who did what to whom in the audit log, and counts it.
func (a *access) record(ctx context.Context, action string, w Watcher, target string, err error, more ...slog.Attr) {
	a.g.counters.countFlow(action, err)
	attrs := []slog.Attr{
		slog.String("peer", w.Sink), slog.String("requester", w.ID), slog.String("target", target),
		slog.String("outcome", outcomeOf(err)),
	}
	if err != nil {
		attrs = append(attrs, slog.String("error", err.Error()))
	}
	a.audit.LogAttrs(ctx, slog.LevelInfo, action, append(attrs, more...)...)
}
