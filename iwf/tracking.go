package iwf

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
)

// overrideGap is the least time between two audit lines about an emergency that overrides one watcher's limit on one target.
const overrideGap = time.Minute

// tracking holds the limits on a watcher whom the policy allows: a rule's hours and its
// duration, and the switch in the radio's own hands. An emergency overrides all three.
type tracking struct {
	g        *Gateway
	statuses atomic.Pointer[trackingStatuses]
	// byRule is set while some rule has hours or a duration.
	byRule atomic.Bool
	ledger ledger
	writer trackingWriter

	mu sync.Mutex
	// overrides has when each was last audited.
	overrides map[ledgerKey]time.Time
}

type trackingStatuses struct{ off, on []uint16 }

func (k *tracking) init(g *Gateway) {
	k.g, k.overrides = g, map[ledgerKey]time.Time{}
	k.writer.init(g)
	k.ledger.init(k.writer.wake, g.config.Limits.SubscriptionsPerPeer)
}

// limitKind is which limit withholds a position.
type limitKind uint8

const (
	limitSwitch limitKind = iota
	limitHours
	limitDuration
	limitFull
	// The last two are about when a position was taken.
	limitTakenOff
	limitTakenOutside
)

// limitError is a limit that holds. It wraps ErrForbidden.
type limitError struct {
	kind limitKind
	// at is when a switch was turned, or when another limit ends.
	at time.Time
}

func (e *limitError) Unwrap() error { return ErrForbidden }

func (e *limitError) Error() string { return ErrForbidden.Error() + ": " + e.why() }

func (e *limitError) why() string {
	at := e.at.Format(time.RFC3339)
	switch e.kind {
	case limitSwitch:
		return "the radio turned tracking off at " + at
	case limitHours:
		return "outside the rule's hours, until " + at
	case limitDuration:
		return "the rule's max_duration is used up, until " + at
	case limitFull:
		return "too many durations are being counted"
	case limitTakenOff:
		return "the position was taken while tracking was off"
	}
	return "the position was taken outside the rule's hours"
}

// SetTrackingStatuses names the pre-coded statuses by which a radio turns the tracking of its user off and on.
// With none, nobody's is off. After Start, SetPolicy has the targets follow the change.
func (g *Gateway) SetTrackingStatuses(off, on []uint16) {
	var statuses *trackingStatuses
	if len(off) > 0 {
		statuses = &trackingStatuses{slices.Clone(off), slices.Clone(on)}
	}
	g.tracking.statuses.Store(statuses)
}

// LimitsTracking reports whether radios can turn tracking off, or some rule has hours or a duration.
func (g *Gateway) LimitsTracking() bool {
	return g.tracking.byRule.Load() || g.tracking.statuses.Load() != nil
}

// TrackingOff returns when a user's radio turned tracking off. It is zero while tracking is on.
func (g *Gateway) TrackingOff(target string) time.Time {
	if g.tracking.statuses.Load() == nil {
		return time.Time{}
	}
	return g.tracking.ledger.offSince(target)
}

// Withholds returns the limit on tracking that keeps m's positions from w now, but for
// an emergency's, or nil. The error wraps ErrForbidden. It does not ask what Authorize does.
func (g *Gateway) Withholds(w Watcher, a Action, m idmap.Mapping) error {
	if !g.LimitsTracking() || a == ActionHistory {
		return nil
	}
	_, err := g.tracking.limitNow(w, m, g.Policy().deciding(w, a, m), time.Now())
	return err
}

// Disclose is asked just before r is given to w other than through a Sink. It returns Authorize's refusal, or
// that of a limit on tracking. It counts r towards a rule's duration, and audits an emergency that overrides a limit.
// For ActionHistory, only the time at which r was taken is held against the limits.
func (g *Gateway) Disclose(ctx context.Context, w Watcher, a Action, m idmap.Mapping, r *Report) error {
	if err := g.Authorize(w, a, m); err != nil {
		return err
	}
	return g.tracking.disclose(ctx, w, a, m, r)
}

// disclose is Disclose for a watcher who is entitled to r. No partition may be held.
func (k *tracking) disclose(ctx context.Context, w Watcher, a Action, m idmap.Mapping, r *Report) error {
	if !k.g.LimitsTracking() {
		return nil
	}
	var err error
	if policy := k.g.Policy(); a == ActionHistory {
		err = k.limitThen(m, r, policy.boundingHistory(w, m)...)
	} else {
		rule, now := policy.deciding(w, a, m), time.Now()
		_, err = k.limitNow(w, m, rule, now)
		err = cmp.Or(err, k.limitThen(m, r, rule))
		if err == nil && r.Located {
			_, err = k.count(w, m, rule, now)
		}
	}
	limit, limited := errors.AsType[*limitError](err)
	if limited && (r.Emergency || r.History && r.Reason == ReasonEmergency) {
		k.auditOverride(ctx, w, m.MCID, limit)
		return nil
	}
	return err
}

// limitNow returns the limit that holds under a rule, which may be nil, and when hours or a pause next change that.
func (k *tracking) limitNow(w Watcher, m idmap.Mapping, rule *Rule, now time.Time) (until time.Time, err error) {
	if since := k.g.TrackingOff(m.MCID); !since.IsZero() {
		return time.Time{}, &limitError{limitSwitch, since}
	}
	if rule == nil {
		return time.Time{}, nil
	}
	if rule.MaxDuration != 0 {
		if ends := k.ledger.pauseEnds(k.durationKey(w, m), rule, now); !ends.IsZero() {
			return ends, &limitError{limitDuration, ends}
		}
	}
	return rule.closed(now)
}

// limitThen returns the limit that held when r's position was taken.
func (k *tracking) limitThen(m idmap.Mapping, r *Report, rules ...*Rule) error {
	if !r.Located {
		return nil
	}
	first, last := r.taken()
	if k.statuses.Load() != nil && k.ledger.offBetween(m.MCID, first, last) {
		return &limitError{kind: limitTakenOff}
	}
	for _, rule := range rules {
		if rule == nil {
			continue
		}
		if until, err := rule.closed(first); err != nil || !until.IsZero() && !last.Before(until) {
			return &limitError{kind: limitTakenOutside}
		}
	}
	return nil
}

// taken returns the times between which r's position was taken. A fix that is dated to the second, or
// as younger than freshAge, counts as of the end of that: it must not look older than a switch just turned on.
func (r *Report) taken() (first, last time.Time) {
	switch {
	case r.Time.IsZero():
		return r.Received, r.Received
	case !r.Exact:
		first = r.Time.Add(freshAge)
	case r.Time.Nanosecond() == 0:
		first = r.Time.Add(time.Second - 1)
	default:
		first = r.Time
	}
	if !r.Received.IsZero() && first.After(r.Received) {
		first = r.Received
	}
	if r.Exact || r.Received.IsZero() || r.History {
		return first, first
	}
	return first, r.Received
}

// durationKey is one for all of a requester's subscriptions on a target, under any of its IDs.
func (k *tracking) durationKey(w Watcher, m idmap.Mapping) ledgerKey {
	w, _ = w.Split()
	w.ID = userWith(k.g.users(), w.ID).MCID
	return ledgerKey{m.MCID, w}
}

// count notes that w tracks m now, and returns when that must be noted again. That is zero if the rule has no duration.
func (k *tracking) count(w Watcher, m idmap.Mapping, rule *Rule, now time.Time) (again time.Time, err error) {
	if rule == nil || rule.MaxDuration == 0 {
		return time.Time{}, nil
	}
	again, fits := k.ledger.extend(k.durationKey(w, m), rule, now)
	if !fits {
		return now.Add(time.Minute), &limitError{kind: limitFull}
	}
	return again, nil
}

func (k *tracking) auditOverride(ctx context.Context, w Watcher, target string, limit *limitError) {
	key, now := ledgerKey{target, w}, time.Now()
	k.mu.Lock()
	due := now.Sub(k.overrides[key]) >= overrideGap
	if due {
		k.overrides[key] = now
	}
	k.mu.Unlock()
	if due {
		k.g.access.record(ctx, "emergency-override", w, target, nil, slog.String("limit", limit.why()))
	}
}

// vet returns what the limits leave of a notification to which its watcher is entitled.
func (k *tracking) vet(n *Notification, g grounds) (left *Notification, allowed bool) {
	if n.Report.Cause == CauseRevoked || n.Report.Cause == CauseDisabled || n.Target == "" {
		return n, true
	}
	m, mapped := k.g.directory.ByID(n.Target)
	if !mapped {
		m = idmap.Mapping{MCID: n.Target, ISSI: n.ISSI}
	}
	may := func(a Action) bool { return k.disclose(k.g.life, n.Watcher, a, m, &n.Report) == nil }
	switch {
	case n.Report.Talker && g != bySubscription:
		return n, may(ActionTalker)
	case may(n.askedAs()):
		if n.Report.Talker && !may(ActionTalker) {
			n = new(*n)
			n.Report.Talker = false
		}
		return n, true
	case g == byRequest:
		return n.without(CauseDisabled), true
	case n.Report.Reason != ReasonStatus || n.Report.History:
		return n, false
	}
	// A status is no position, and still goes.
	left = n.without(CauseDisabled)
	left.Fired = nil
	left.Report.Reason, left.Report.Status, left.Report.HasStatus = ReasonStatus, n.Report.Status, n.Report.HasStatus
	return left, true
}

// Withholds returns an error that wraps ErrForbidden if the rule has hours, and now is not in them.
func (r Rule) Withholds(now time.Time) error {
	if err := r.compile(); err != nil {
		return fmt.Errorf("%w: %w", ErrForbidden, err)
	}
	_, err := r.closed(now)
	return err
}

// closed is Withholds for a compiled rule, with the time at which its hours next begin or end.
func (r *Rule) closed(now time.Time) (until time.Time, err error) {
	if r.week == nil {
		return time.Time{}, nil
	}
	open, until := r.week.At(now)
	if !open {
		return until, &limitError{limitHours, until}
	}
	return until, nil
}
