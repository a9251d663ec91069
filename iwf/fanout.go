package iwf

import (
	"slices"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
)

// fanOut gives a live report to the subscriptions that it fires, and to the sinks' audiences.
func (p *partition) fanOut(t *target, mapping idmap.Mapping, m *Message) {
	r := &m.Report
	emergency := r.Reason == ReasonEmergency
	shared := r.Reason == ReasonTalk && r.Located && !r.History && p.g.sharesTalker(mapping)
	period := p.period(t)
	var served []Watcher
	for i := range t.watches {
		w := &t.watches[i]
		if r.Located {
			w.told = CauseNone
		}
		fired, event, talk := w.fires(r, t, period, p.now)
		n := t.notification(w, r)
		n.Fired = fired
		n.Report.Talker = shared && talk && p.g.Allowed(n.Watcher, ActionTalker, mapping)
		if r.Reason == ReasonTalk && !talk {
			n.Report.Reason = ReasonUnspecified
		}
		event = event || emergency || n.Report.Talker || r.Reason == ReasonStatus
		// A report that is still held back by the minimum interval is brought up to date.
		refresh := w.sentAt > p.now && w.replaceable && r.Located
		if !event && (r.History || fired == nil && !refresh) {
			continue
		}
		p.notify(t, w, &n, event)
		if emergency || n.Report.Talker || m.Unasked && !shared {
			served = append(served, n.Watcher)
		}
	}
	if emergency || shared || m.Unasked && r.Reason != ReasonTalk && !r.History {
		heard := *r
		heard.Talker = shared
		p.tellAudiences(t, mapping, heard, served)
	}
}

func (t *target) notification(w *watch, r *Report) Notification {
	return Notification{Watcher: w.terms.Watcher, Target: t.id, ISSI: t.issi, Report: *r, Details: w.terms.Details, Note: w.terms.Note}
}

// notify queues n for a subscription, no sooner than its minimum interval allows.
func (p *partition) notify(t *target, w *watch, n *Notification, event bool) {
	at := max(p.now, w.sentAt+w.terms.MinInterval)
	switch {
	case n.Report.Emergency || n.Report.Talker:
		at = p.now
	case w.sentAt > p.now && w.replaceable:
		at = w.sentAt
	}
	w.sentAt, w.replaceable = at, !event
	if n.Report.Located && !n.Report.History {
		w.anchor, w.anchored = n.Report.Position.Point, true
	}
	if event {
		p.post(n, classEvent, at)
		p.touch(t, dirtyPosition|dirtyNow) // a restart must not see the same border crossed again
	} else {
		p.post(n, classPosition, at)
	}
}

func (p *partition) tellAudiences(t *target, mapping idmap.Mapping, r Report, served []Watcher) {
	class := classPosition
	if r.Talker || r.Reason == ReasonEmergency || r.Reason == ReasonStatus {
		class = classEvent
	}
	for name, out := range *p.g.sinks.Load() {
		route := out.route.Load()
		if route.Audience == nil || route.Side == mapping.Home {
			continue
		}
		for _, w := range route.Audience(mapping, r) {
			w.Sink = name
			if slices.ContainsFunc(served, func(s Watcher) bool { return s.Sink == name && (w.ID == "" || s.ID == w.ID) }) ||
				r.Talker && !p.g.Allowed(w, ActionTalker, mapping) {
				continue
			}
			p.post(&Notification{Watcher: w, Target: t.id, ISSI: t.issi, Report: r}, class, 0)
		}
	}
}

// tellHistory gives an entry of the backlog to every subscription.
func (p *partition) tellHistory(t *target, r *Report) {
	if p.handovers.predates(t.issi, r) {
		return
	}
	if r.Reason == ReasonTalk {
		r.Reason = ReasonUnspecified
	}
	for i := range t.watches {
		p.post(new(t.notification(&t.watches[i], r)), classHistory, 0)
	}
}

// tellTrouble tells each watcher once why no positions come.
func (p *partition) tellTrouble(t *target, cause Cause) {
	if t.trouble != cause {
		t.trouble = cause
		p.feed.stamp(t)
	}
	r := Report{Cause: cause, Received: time.Now(), Emergency: t.inEmergency(p.now)}
	for i := range t.watches {
		if w := &t.watches[i]; w.told != cause {
			w.told = cause
			p.notify(t, w, new(t.notification(w, &r)), false)
		}
	}
}

// post queues n at its watcher's sink. An event is also stored until it is delivered.
func (p *partition) post(n *Notification, class class, notBefore instant) {
	out := p.g.outbox(n.Watcher.Sink)
	if out == nil || out.route.Load().Sink == nil {
		return
	}
	var e *event
	if class == classEvent || class == classHistory {
		e = p.newEvent(n, class)
	}
	p.endEvents(out.push(n, class, notBefore, e, p.now))
}

// withdraw takes back what is queued for a watcher whose subscription has ended.
// An emergency stays: it happened while the watcher was entitled to it.
func (p *partition) withdraw(t *target, w Watcher) {
	if out := p.g.outbox(w.Sink); out != nil {
		p.endEvents(out.withdraw(t.issi, w.ID))
	}
}

func (g *Gateway) sharesTalker(m idmap.Mapping) bool {
	return m.Talker == idmap.SharingOn || m.Talker == idmap.SharingDefault && g.config.ShareTalker
}
