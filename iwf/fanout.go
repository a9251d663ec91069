package iwf

import (
	"reflect"
	"slices"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/iwf/internal/outbox"
)

// notifier keeps a partition's watches, and turns reports into deliveries.
type notifier struct{ *partition }

// fanOut gives a live report to the subscriptions that it fires, and to the sinks' audiences.
// e is its entry in the register, if it reports an emergency. It has been given as an answer to answered.
func (p *notifier) fanOut(t *target, mapping idmap.Mapping, m *Message, e *emergency, answered []waiter) {
	r := &m.Report
	shared := r.Reason == ReasonTalk && r.Located && !r.History && p.g.access.sharesTalker(mapping)
	period := p.poller.period(t)
	var served []Watcher
	for i := range t.watches {
		w := &t.watches[i]
		if r.Located {
			w.told = CauseNone
		}
		fired, event, talk := w.fires(r, t, period, p.now)
		d := t.delivery(w, r)
		d.Fired = fired
		d.Report.Talker = shared && talk && p.g.Allowed(d.Watcher, ActionTalker, mapping)
		if r.Reason == ReasonTalk && !talk {
			d.Report.Reason = ReasonUnspecified
		}
		event = event || e != nil || d.Report.Talker || r.Reason == ReasonStatus
		// A report that is still held back by the minimum interval is brought up to date.
		refresh := w.sentAt > p.now && w.replaceable && r.Located
		if !event && (r.History || fired == nil && !refresh) {
			continue
		}
		if !event && !refresh && !r.Emergency && repeats(&d.Notification, answered) {
			w.noteSent(r, p.now, false)
		} else {
			p.notify(t, w, &d, event, e)
		}
		if e != nil || d.Report.Talker || m.Unasked && !shared {
			served = append(served, d.Watcher)
		}
	}
	if e != nil || shared || m.Unasked && r.Reason != ReasonTalk && !r.History {
		heard := *r
		heard.Talker = shared
		p.tellAudiences(mapping, &heard, served, e)
	}
	p.tellFeeds(t, r, classForFeeds(r))
}

// repeats reports whether n's subscription has just had that report, for criteria of KindOnce with all the IDs that fired.
func repeats(n *Notification, answered []waiter) bool {
	for i := range answered {
		q := &answered[i].question
		if q.Fired != nil && q.Watcher == n.Watcher && q.Group == n.Group {
			return !slices.ContainsFunc(n.Fired, func(id string) bool { return !slices.Contains(q.Fired, id) })
		}
	}
	return false
}

// tellStatus gives every subscription a status. It is no new position, so it moves no trigger on.
func (p *notifier) tellStatus(t *target, mapping idmap.Mapping, r *Report, e *emergency) {
	var served []Watcher
	for i := range t.watches {
		d := t.delivery(&t.watches[i], r)
		for _, c := range t.watches[i].terms.Criteria {
			if c.Kind == KindEmergency && e != nil {
				d.Fired = append(d.Fired, c.ID)
			}
		}
		p.post(&d, outbox.Event, 0, e)
		served = append(served, d.Watcher)
	}
	if e != nil {
		p.tellAudiences(mapping, r, served, e)
	}
	p.tellFeeds(t, r, outbox.Event)
}

func (t *target) delivery(w *watch, r *Report) delivery {
	return delivery{Notification: Notification{
		Watcher: w.terms.Watcher, Target: t.id, ISSI: t.issi, Group: w.terms.group, Report: *r, Details: w.terms.Details, Note: w.terms.Note,
	}}
}

// notify queues d for a subscription, no sooner than its minimum interval allows.
func (p *notifier) notify(t *target, w *watch, d *delivery, event bool, e *emergency) {
	at := max(p.now, w.sentAt+w.terms.MinInterval)
	switch {
	case d.Report.Emergency || d.Report.Talker:
		at = p.now
	case w.sentAt > p.now && w.replaceable:
		at = w.sentAt
	}
	w.noteSent(&d.Report, at, event)
	if event {
		p.post(d, outbox.Event, at, e)
		p.writer.markDirty(t, dirtyPosition|dirtyNow) // a restart must not see the same border crossed again
	} else {
		d.checkedAt = p.g.access.done.Load()
		p.post(d, outbox.Position, at, nil)
	}
}

// tellAudiences gives r to those who get it without a subscription, but for the served.
func (p *notifier) tellAudiences(m idmap.Mapping, r *Report, served []Watcher, e *emergency) {
	class := outbox.Position
	if r.Talker || e != nil || r.Reason == ReasonStatus {
		class = outbox.Event
	}
	for name, s := range p.g.senders.all() {
		for _, w := range s.route.Load().audience(m, *r) {
			w.Sink = name
			has := slices.ContainsFunc(served, func(s Watcher) bool { return s.Sink == name && (w.ID == "" || s.ID == w.ID) })
			if !has && p.g.access.mayOverhear(w, m, r) {
				n := Notification{Watcher: w, Target: m.MCID, ISSI: m.ISSI, Report: *r}
				p.post(&delivery{Notification: n, grounds: byAudience}, class, 0, e)
			}
		}
	}
}

// tellHistory gives an entry of the backlog to every subscription.
func (p *notifier) tellHistory(t *target, r *Report) {
	if r.Reason == ReasonTalk {
		r.Reason = ReasonUnspecified
	}
	for i := range t.watches {
		p.post(new(t.delivery(&t.watches[i], r)), outbox.History, 0, nil)
	}
	p.tellFeeds(t, r, outbox.History)
}

// tellTrouble tells each watcher once why no positions come.
func (p *notifier) tellTrouble(t *target, cause Cause) {
	if t.trouble != cause {
		t.trouble = cause
		p.feed.stamp(t)
	}
	r := Report{Cause: cause, Received: time.Now(), Emergency: t.inEmergency(p.now)}
	for i := range t.watches {
		if w := &t.watches[i]; w.told != cause {
			w.told = cause
			p.notify(t, w, new(t.delivery(w, &r)), false, nil)
		}
	}
}

// post queues d at its watcher's sink. An event is also stored until it is delivered.
func (p *notifier) post(d *delivery, class outbox.Class, notBefore instant, e *emergency) {
	s := p.g.senders.of(d.Watcher.Sink)
	if s == nil || s.route.Load().Sink == nil {
		return
	}
	if s.route.Load().Feed != nil {
		p.postToFeed(s, d, class, notBefore)
		return
	}
	if class == outbox.Event || class == outbox.History {
		d.event = p.writer.newEvent(&d.Notification, class, e)
	}
	p.writer.endEvents(s.push(d, class, notBefore, p.now))
}

// withdraw takes back what is queued for a watcher whose subscription has ended.
// An emergency stays, and goes if the watcher may still have it.
func (p *notifier) withdraw(issi idmap.ISSI, terms *Terms) {
	if s := p.g.senders.of(terms.Watcher.Sink); s != nil {
		p.writer.endEvents(s.withdraw(issi, lane(terms.Watcher, terms.group), p.now))
	}
}

// serves reports whether a subscription on m is to bring anything.
func (p *notifier) serves(terms *Terms, m idmap.Mapping) bool {
	return !terms.Paused && !terms.expired() && len(terms.Criteria) > 0 && p.g.access.admitSubscription(terms.Watcher, m) == nil
}

// setWatches gives t the subscriptions among all that may be served.
func (p *notifier) setWatches(t *target, all []*Terms, m idmap.Mapping) {
	old := slices.Clone(t.watches)
	clear(t.watches)
	t.watches = slices.Grow(t.watches[:0], len(all))
	for _, terms := range all {
		if !p.serves(terms, m) {
			continue
		}
		var w watch
		if i := slices.IndexFunc(old, func(w watch) bool { return terms.sameSubscription(w.terms) }); i >= 0 {
			w = old[i]
			old = slices.Delete(old, i, i+1)
		}
		changed := w.terms == nil || w.terms != terms && !reflect.DeepEqual(w.terms.Criteria, terms.Criteria)
		w.terms = terms
		if changed {
			w.startFrom(&t.last)
			if p.owned && slices.ContainsFunc(terms.Criteria, func(c Criterion) bool { return c.Area != nil }) {
				p.inquirer.inquire(t, PriorityProvisioning) // which side of the border is it on?
			}
		}
		t.watches = append(t.watches, w)
	}
	for _, w := range old {
		p.withdraw(t.issi, w.terms)
	}
	if t.pace.absences > 0 {
		p.tellTrouble(t, CauseSilent)
	}
}

func (p *notifier) dropExpired(t *target) {
	t.watches = slices.DeleteFunc(t.watches, func(w watch) bool {
		expired := w.terms.expired()
		if expired {
			p.withdraw(t.issi, w.terms)
		}
		return expired
	})
}
