package iwf

import (
	"errors"
	"slices"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
)

const (
	// A partition keeps this many closed emergencies, for this long.
	keptClosed, keptFor = 1000, 90 * 24 * time.Hour
	// maxOpen bounds the open emergencies in a partition beyond which a radio with no mapping gets no new one.
	maxOpen = 2000
)

// register is a partition's emergencies. A node that does not own the partition has
// only those that it heard itself and has yet to give to the owner.
type register struct {
	*partition
	byID map[string]*emergency
	// open has each radio's open ones, and closed all others, oldest first.
	open   map[idmap.ISSI][]*emergency
	closed []*emergency
	// changed are those that the store does not have as they are.
	changed []*emergency
	// entered counts the reports so far, and stored the first of them that the store is known to have.
	entered, stored int64
}

// emergency is an Emergency at work. Its partition's lock guards all but its ID and Home.
type emergency struct {
	Emergency
	// events are its reports that may still be queued.
	events []*event
	// pressAt is when it is next offered to whoever lacks it.
	pressAt instant
	// fellBack is set once it has gone to the fallback.
	fellBack bool
	// heldAt is the radio that was last put in the emergency's state for its user.
	heldAt idmap.ISSI
	// changes counts those since it was last taken for the store.
	changes int
}

// current returns the open emergency that a report from a user's radio belongs to, or nil.
func (p *register) current(issi idmap.ISSI, target string) *emergency {
	for _, e := range slices.Backward(p.open[issi]) {
		if e.Target == target && (target == "" && !e.Delivered || time.Since(e.Latest) < p.g.config.EmergencyHold) {
			return e
		}
	}
	return nil
}

// enter notes a report of an emergency, heard at the given time. It returns nil if the register is full.
func (p *register) enter(m idmap.Mapping, r *Report, at time.Time) *emergency {
	e := p.current(m.ISSI, m.MCID)
	if e == nil && m.MCID == "" && len(p.byID)-len(p.closed) >= maxOpen {
		p.g.log.Error("the register is full: an emergency from an unmapped ISSI is not kept", "radio", m.ISSI)
		return nil
	}
	if e == nil {
		began := at
		for p.byID[emergencyID(m.ISSI, began)] != nil {
			began = began.Add(time.Microsecond)
		}
		e = &emergency{Emergency: Emergency{ID: emergencyID(m.ISSI, began), ISSI: m.ISSI, Target: m.MCID, Home: m.Home, Began: at}}
		e.pressAt, e.heldAt = p.now+fallbackAfter, m.ISSI
		p.add(e)
	}
	e.count(at.UnixNano())
	e.note(*r, at)
	p.entered++
	p.g.saver.unregistered.Add(1)
	p.touch(e)
	return e
}

// noteStored takes the news that the store has the first so many reports.
func (p *register) noteStored(entered int64) {
	if entered > p.stored {
		p.g.saver.unregistered.Add(p.stored - entered)
		p.stored = entered
	}
}

// repeat notes a report that says nothing new of a user's current emergency.
func (p *register) repeat(m idmap.Mapping, at time.Time) {
	p.enter(m, &p.current(m.ISSI, m.MCID).Report, at)
}

func (p *register) add(e *emergency) {
	if p.byID == nil {
		p.byID, p.open = map[string]*emergency{}, map[idmap.ISSI][]*emergency{}
	}
	p.byID[e.ID] = e
	if e.open() {
		p.open[e.ISSI] = append(p.open[e.ISSI], e)
		p.g.escalation.busy.Or(1 << p.index)
	} else {
		p.closed = append(p.closed, e)
	}
}

func (p *register) leaveOpen(e *emergency) {
	p.open[e.ISSI] = slices.DeleteFunc(p.open[e.ISSI], func(o *emergency) bool { return o == e })
	if len(p.open[e.ISSI]) == 0 {
		delete(p.open, e.ISSI)
	}
}

// touch has e stored.
func (p *register) touch(e *emergency) {
	p.markChanged(e)
	p.g.saver.wake(p.partition)
}

func (p *register) markChanged(e *emergency) {
	e.changes++
	if e.changes == 1 {
		p.changed = append(p.changed, e)
	}
}

// merge takes an emergency from the store or from another node, and returns this node's entry.
func (p *register) merge(other *Emergency) *emergency {
	e := p.byID[other.ID]
	if e == nil {
		e = &emergency{Emergency: other.snapshot(), pressAt: p.now + fallbackAfter - time.Since(other.Began)}
		e.fellBack = slices.ContainsFunc(e.Accepted, func(a Acceptance) bool { return a.Fallback })
		p.add(e)
		return e
	}
	wasOpen := e.open()
	e.merge(other)
	switch {
	case wasOpen && !e.open():
		p.leaveOpen(e)
		p.closed = append(p.closed, e)
	case !wasOpen && e.open():
		p.closed = slices.DeleteFunc(p.closed, func(o *emergency) bool { return o == e })
		p.add(e)
	}
	return e
}

// accept notes that a watcher has taken a report of e. The node may have given e away meanwhile.
func (p *register) accept(e *emergency, w Watcher, fallback bool) {
	if e.acceptedBy(w) {
		return
	}
	if p.byID[e.ID] != e {
		e = p.merge(&e.Emergency)
	}
	s := p.g.senders.of(w.Sink)
	e.merge(&Emergency{Accepted: []Acceptance{{w, time.Now(), fallback}}, Delivered: s != nil && s.route.Load().Side != ""})
	p.touch(e)
}

// noteFailure takes a sink's error, and reports whether e is still open. It takes the partition itself.
func (p *register) noteFailure(e *emergency, w Watcher, err error) (open bool) {
	p.lock()
	defer p.unlock()
	known := p.byID[e.ID]
	if known == nil {
		return e.open()
	}
	if text := w.Sink + ": " + err.Error(); known.open() && known.LastError != text {
		// Only the first is written at once, or two peers that fail by turns would keep the store busy.
		if known.LastError == "" {
			p.touch(known)
		}
		known.LastError = text
	}
	if errors.Is(err, ErrRejected) && !known.fellBack {
		known.pressAt = p.now
	}
	return known.open()
}

func (p *register) close(e *emergency, d Decision) {
	if !e.open() {
		return
	}
	d.At = time.Now()
	e.Closed, e.events = d, nil
	p.leaveOpen(e)
	p.closed = append(p.closed, e)
	p.touch(e)
	p.prune()
}

// prune forgets the oldest closed emergencies.
func (p *register) prune() {
	for len(p.closed) > keptClosed || len(p.closed) > 0 && time.Since(p.closed[0].Closed.At) > keptFor {
		e := p.closed[0]
		p.closed = p.closed[1:]
		delete(p.byID, e.ID)
		p.touch(e)
	}
}

// decide takes an operator's acknowledgement or closing.
func (p *register) decide(op taskOp, id string, d Decision) (Emergency, error) {
	e := p.byID[id]
	switch {
	case e == nil:
		return Emergency{}, errNoEmergency
	case op == taskClose && e.open():
		p.close(e, d)
		if t := p.targets.get(e.ISSI); t != nil && t.id == e.Target {
			p.hold(t, time.Time{})
		}
	case op == taskAcknowledge && e.Acknowledged.At.IsZero():
		e.Acknowledged = Decision{By: d.By, At: time.Now()}
		p.touch(e)
	}
	return e.snapshot(), nil
}

// clear closes the emergencies of t's user on this radio, and ends its hold.
func (p *register) clear(t *target, d Decision) {
	for _, e := range slices.Clone(p.open[t.issi]) {
		if e.Target == t.id {
			p.close(e, d)
		}
	}
	p.hold(t, time.Time{})
}

// hold keeps t in the state of an emergency until a time. The zero time ends it, unless t has an open one.
func (p *register) hold(t *target, until time.Time) {
	switch {
	case time.Now().Before(until):
		t.more().emergencyEnds = max(t.more().emergencyEnds, p.now+time.Until(until))
		p.feed.stamp(t)
		p.writer.markDirty(t, dirtyPosition|dirtyNow)
	case t.inEmergency(p.now) && p.current(t.issi, t.id) == nil:
		t.aside.emergencyEnds = p.now
	default:
		return
	}
	p.planner.replan(t)
	p.advance(t)
}

// reassign notes that a user has lost a radio.
func (p *register) reassign(issi idmap.ISSI, target string) {
	for _, e := range p.open[issi] {
		if e.Target == target && target != "" {
			e.Reassigned, e.heldAt = true, 0
			p.touch(e)
		}
	}
}

// showOnTarget gives e's radio the state and the position that it would have if this node had heard e.
func (p *register) showOnTarget(e *emergency) {
	if !e.open() || e.Target == "" || e.Reassigned {
		return
	}
	t, m := p.roster.resolve(e.ISSI)
	if m.MCID != e.Target {
		p.reassign(e.ISSI, e.Target)
		return
	}
	if r := &e.Report; r.Located && r.Received.UnixNano() > t.last.received {
		t.last = fixOf(r)
		p.feed.stamp(t)
	}
	e.heldAt = e.ISSI
	if until := e.Latest.Add(p.g.config.EmergencyHold); time.Now().Before(until) {
		p.hold(t, until)
	}
}

// covers reports whether the register has a report that was heard from a radio at the given time.
func (p *register) covers(issi idmap.ISSI, at time.Time) bool {
	has := func(e *emergency) bool { return e.ISSI == issi && e.has(at.UnixNano()) }
	return slices.ContainsFunc(p.open[issi], has) || slices.ContainsFunc(p.closed, has)
}

func (p *register) list(closedSince time.Time) (found []Emergency) {
	for _, open := range p.open {
		for _, e := range open {
			found = append(found, e.snapshot())
		}
	}
	for _, e := range p.closed {
		if !e.Closed.At.Before(closedSince) {
			found = append(found, e.snapshot())
		}
	}
	return found
}

// strays returns what a node that does not own the partition holds. It takes the partition itself.
func (p *register) strays() []Emergency {
	p.lock()
	defer p.unlock()
	if p.standing() != Lapsed {
		return nil
	}
	return p.list(time.Time{})
}

// record returns e as the store is to have it.
func (p *register) record(e *emergency) Record {
	if p.byID[e.ID] == nil {
		return Record{Key: emergencyKey(e.ID)}
	}
	return Record{emergencyKey(e.ID), mustJSON(e.Emergency)}
}

// keepChanged forgets all that the store or the owner has, for a node that does not own the partition.
func (p *register) keepChanged() {
	changed := slices.DeleteFunc(p.changed, func(e *emergency) bool { return e.changes == 0 || p.byID[e.ID] != e })
	p.byID, p.open, p.closed, p.changed = nil, nil, nil, changed
	for _, e := range changed {
		p.add(e)
	}
}

// load takes the stored emergencies of a partition that this node has acquired.
func (p *register) load(stored []Emergency) {
	slices.SortFunc(stored, func(a, b Emergency) int { return a.Began.Compare(b.Began) })
	for i := range stored {
		p.merge(&stored[i])
	}
	slices.SortFunc(p.closed, func(a, b *emergency) int { return a.Closed.At.Compare(b.Closed.At) })
	p.prune()
	for _, open := range p.open {
		for _, e := range open {
			p.showOnTarget(e)
		}
	}
}

func (p *register) count() (open, undelivered int) {
	for _, list := range p.open {
		for _, e := range list {
			open++
			if !e.Delivered {
				undelivered++
			}
		}
	}
	return open, undelivered
}
