package iwf

import (
	"errors"
	"slices"
	"time"

	"github.com/tetra-iwf/tetra-iwf/iwf/internal/outbox"
)

// limiter applies the limits on tracking to a partition's targets: it hears their switches, and spares a radio the
// questions and triggers whose answers nobody may have. What a watcher gets is decided later, by tracking.disclose.
type limiter struct{ *partition }

// hear turns t's switch if m says so, and takes out of m a position that its user keeps private.
// It returns false if nothing is left to pass on.
func (p *limiter) hear(t *target, m *Message) (left bool) {
	k, r := &p.g.tracking, &m.Report
	statuses := k.statuses.Load()
	if statuses == nil || r.Reason == ReasonEmergency {
		return true
	}
	first, last := r.taken()
	if r.History {
		return !k.ledger.offBetween(t.id, first, last)
	}
	if off := slices.Contains(statuses.off, r.Status); r.HasStatus && (off || slices.Contains(statuses.on, r.Status)) {
		p.turn(t, r, off)
	}
	switch off := !k.ledger.offSince(t.id).IsZero(); {
	case t.inEmergency(p.now):
	case off && r.Reason == ReasonStatus:
		*r = Report{Reason: ReasonStatus, Status: r.Status, HasStatus: r.HasStatus, Received: r.Received, Cause: CauseDisabled}
		m.StatusOnly = true
	case off:
		p.poller.keepPace(t, r)
		p.receiver.obey(t, m)
		return false
	case r.Located && k.ledger.offBetween(t.id, first, last):
		r.Located, r.Time, r.Exact = false, time.Time{}, false
		r.normalize()
	}
	return true
}

// mayHaveBeenOff reports whether r may be from a time when a radio's former user, if that is known at all, had tracking off.
func (p *limiter) mayHaveBeenOff(change reassignment, r *Report) bool {
	k, former := &p.g.tracking, change.last.user
	first, last := r.taken()
	return k.statuses.Load() != nil && r.Reason != ReasonEmergency && (former == "" || k.ledger.offBetween(former, first, last))
}

func (p *limiter) turn(t *target, r *Report, off bool) {
	k := &p.g.tracking
	changed := k.ledger.turn(t.id, off, r.Received)
	if changed {
		k.writer.noteTurn(turn{t.id, t.issi, r.Status, off})
		p.follow(t)
	}
}

// follow brings t into line with its switch.
func (p *limiter) follow(t *target) {
	if p.off(t) {
		p.inquirer.answerAll(t, Report{Cause: CauseDisabled})
	}
	p.feed.stamp(t)
	p.planner.replan(t)
}

// off reports whether t's user has turned tracking off, and no emergency overrides that.
func (p *limiter) off(t *target) bool {
	return !p.g.TrackingOff(t.id).IsZero() && !t.inEmergency(p.now)
}

// admit refuses a question whose answer would be withheld, and keeps it from being answered with a position that would be.
func (p *limiter) admit(t *target, q *question) error {
	if !p.g.LimitsTracking() || t.inEmergency(p.now) {
		return nil
	}
	action, m := ActionLocate, p.mapping(t)
	if q.Fired != nil {
		action = ActionTrack
	}
	rule := p.g.Policy().deciding(q.Watcher, action, m)
	q.Refresh = q.Refresh || p.g.tracking.limitThen(m, new(t.last.report()), rule) != nil
	_, err := p.g.tracking.limitNow(q.Watcher, m, rule, time.Now())
	return err
}

// suspend marks the watches that a limit holds, tells their watchers once, and counts the others' time.
// Who watches a group is told only of a member who has been reported to them, and whose last position would else pass for current.
// It returns when it must be called again, or 0.
func (p *limiter) suspend(t *target) (again instant) {
	if !p.g.LimitsTracking() {
		for i := range t.watches {
			t.watches[i].suspended = false
		}
		return 0
	}
	k, m, now := &p.g.tracking, p.mapping(t), time.Now()
	wakeAt := func(at time.Time) {
		if !at.IsZero() {
			again = shorter(again, p.now+max(1, at.Sub(now)))
		}
	}
	for i := range t.watches {
		w := &t.watches[i]
		watcher := w.terms.Watcher
		rule := p.g.Policy().deciding(watcher, ActionTrack, m)
		until, err := k.limitNow(watcher, m, rule, now)
		wakeAt(until)
		if err == nil && p.owned {
			until, err = k.count(watcher, m, rule, now)
			wakeAt(until)
		}
		limit, limited := errors.AsType[*limitError](err)
		was := w.suspended
		w.suspended = limited && !t.inEmergency(p.now)
		spent := w.suspended && limit.kind == limitDuration && w.terms.group == "" && !p.isFeed(watcher)
		if p.owned && (spent || was) {
			k.writer.noteSpent(ledgerKey{t.id, watcher}, spent)
		}
		seen := w.terms.group == "" || w.sentAt != 0 && w.told == CauseNone
		if p.owned && w.suspended && !was && !spent && seen {
			p.notifier.post(new(t.delivery(w, &Report{Cause: CauseDisabled, Received: now})), outbox.Position, 0, nil)
		}
	}
	return again
}

// isFeed reports whether w is a feed, whose subscriptions are the configuration's and never end.
func (p *limiter) isFeed(w Watcher) bool {
	s := p.g.senders.of(w.Sink)
	return s != nil && s.route.Load().Feed != nil
}

// applyLedger takes one of the ledger's records from the store. No partition is held.
func (g *Gateway) applyLedger(r Record) error {
	key, turned, err := g.tracking.ledger.apply(r)
	m, mapped := g.directory.ByID(key.target)
	if !turned || !mapped {
		return err
	}
	p := g.lock(m.ISSI)
	defer p.unlock()
	if t := p.targets.get(m.ISSI); t != nil && t.id == m.MCID {
		p.limiter.follow(t)
		p.advance(t)
	}
	return nil
}
