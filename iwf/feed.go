package iwf

import (
	"slices"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/iwf/internal/outbox"
)

// feedPatience is how far a feed may fall behind before newer positions replace those that wait.
const feedPatience = time.Second

// Feed makes a sink a watcher of all that is heard. That watcher has the sink's name and no ID, and needs
// ActionTrack, for emergencies too. Where it holds a subscription, it gets what that fires instead.
//
// A feed is no party to the register: it does not accept an emergency, and does not put off the fallback.
// It is told when one ends: see Notification.EmergencyEnded.
type Feed struct {
	// Covers reports whether the feed is for a user. It must neither block nor call the gateway.
	Covers func(idmap.Mapping) bool
	// Live is for a map that shows only the present, and acknowledges nothing. It is given no position
	// from the past and, but for emergencies, no report without one. An open emergency is repeated to it.
	Live bool
}

// tellFeeds gives r to the feeds that have no subscription on t.
func (p *notifier) tellFeeds(t *target, r *Report, class outbox.Class) {
	for _, s := range p.g.senders.feeds() {
		if slices.ContainsFunc(t.watches, func(w watch) bool { return w.terms.Watcher.Sink == s.name }) {
			continue
		}
		d := delivery{Notification: Notification{Watcher: Watcher{Sink: s.name}, Target: t.id, ISSI: t.issi, Report: *r}}
		if r.Reason == ReasonTalk { // who talks is for those who may know
			d.Report.Reason = ReasonUnspecified
		}
		p.postToFeed(s, &d, class, 0)
	}
}

// classForFeeds says whether a newer report may take the place of a live one.
func classForFeeds(r *Report) outbox.Class {
	switch r.Reason {
	case ReasonEmergency, ReasonStatus:
		return outbox.Event
	}
	if r.History {
		return outbox.History
	}
	return outbox.Position
}

// tellEmergencyEnded lets the feeds take their alarms down.
func (p *notifier) tellEmergencyEnded(t *target) {
	if !p.owned {
		return
	}
	for _, s := range p.g.senders.feeds() {
		d := t.recalled(s)
		d.EmergencyEnded, d.Report.Emergency = true, true // whoever could be shown the alarm can be told of its end
		p.postToFeed(s, &d, outbox.Event, 0)
	}
}

// remindFeeds repeats an open emergency to the feeds that cannot say whether they have it.
func (p *notifier) remindFeeds(e *emergency) {
	t := p.targets.get(e.ISSI)
	if t == nil || t.id != e.Target || !t.inEmergency(p.now) || !t.last.known() {
		return
	}
	for _, s := range p.g.senders.feeds() {
		if f := s.route.Load().Feed; f != nil && f.Live {
			d := t.recalled(s)
			d.Report.Emergency = true
			p.postToFeed(s, &d, outbox.Position, 0)
		}
	}
}

// recalled returns t's last known position for a feed.
func (t *target) recalled(s *sender) delivery {
	r := t.last.report()
	r.Reason, r.Cached = ReasonUnspecified, r.Located
	if !r.Located {
		r.Cause, r.Received = CauseNoFix, time.Now()
	}
	return delivery{Notification: Notification{Watcher: Watcher{Sink: s.name}, Target: t.id, ISSI: t.issi, Report: r}}
}

// postToFeed is post for a feed. Policy is asked again at the moment of sending.
func (p *notifier) postToFeed(s *sender, d *delivery, class outbox.Class, notBefore instant) {
	f, r, t := s.route.Load().Feed, &d.Report, p.targets.get(d.ISSI)
	if f == nil || t == nil || t.unmapped {
		return
	}
	alarm := r.Reason == ReasonEmergency && r.Emergency
	if alarm && (!r.Located || r.History && f.Live) && t.last.known() {
		last := t.last.report()
		last.Reason, last.Status, last.HasStatus, last.Emergency, last.Cached = r.Reason, r.Status, r.HasStatus, true, true
		*r = last
	}
	if f.Live && (r.History || !r.Located && !alarm) {
		return
	}
	m := p.mapping(t)
	if !f.Covers(m) || d.grounds != byNecessity && !r.Emergency && !p.g.Allowed(d.Watcher, ActionTrack, m) {
		return
	}
	if class == outbox.Event || class == outbox.History {
		// It comes back from the store as a report from the past, which the register takes no notice of.
		d.event = p.writer.newEvent(&d.Notification, outbox.History, nil)
	}
	p.writer.endEvents(s.push(d, class, notBefore, p.now))
}
