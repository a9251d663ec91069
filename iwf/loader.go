package iwf

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"
	"unique"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/iwf/internal/outbox"
)

// loaded is a partition as the store has it.
type loaded struct {
	provisions  map[idmap.ISSI]*storedProvision
	positions   map[idmap.ISSI]*storedPosition
	reassigned  map[idmap.ISSI]time.Time
	events      []loadedEvent
	emergencies []Emergency
	known       decoded[storedProvision]
}

type loadedEvent struct {
	storedEvent
	key    string
	number uint64
}

func newLoaded() *loaded {
	return &loaded{
		provisions: map[idmap.ISSI]*storedProvision{}, positions: map[idmap.ISSI]*storedPosition{},
		reassigned: map[idmap.ISSI]time.Time{}, known: decoded[storedProvision]{},
	}
}

func (l *loaded) add(r Record) error {
	if r.Key != "" && r.Key[0] == keyEmergency {
		var e Emergency
		if err := json.Unmarshal(r.Value, &e); err != nil {
			return err
		}
		l.emergencies = append(l.emergencies, e)
		return nil
	}
	number, err := strconv.ParseUint(r.Key[min(1, len(r.Key)):], 10, 64)
	if err != nil {
		return err
	}
	switch r.Key[0] {
	case keyProvision:
		v, err := l.known.of(r.Value)
		if err != nil {
			return err
		}
		l.provisions[idmap.ISSI(number)] = v
	case keyPosition:
		position, err := decodePosition(r.Value)
		if err != nil {
			return err
		}
		l.positions[idmap.ISSI(number)] = &position
	case keyReassigned:
		at, err := strconv.ParseInt(string(r.Value), 10, 64)
		if err != nil {
			return err
		}
		l.reassigned[idmap.ISSI(number)] = time.Unix(at, 0)
	case keyEvent:
		e := loadedEvent{key: r.Key, number: number}
		if err := json.Unmarshal(r.Value, &e.storedEvent); err != nil {
			return err
		}
		l.events = append(l.events, e)
	default:
		return errors.New("unknown kind of record")
	}
	return nil
}

// loader takes up in a partition where its last owner left off.
type loader struct{ *partition }

func (p *loader) install(l *loaded) {
	p.roster.wakeAll()
	for issi, stored := range l.provisions {
		t := p.targets.get(issi)
		if t == nil {
			t = p.targets.add(issi, stored.ID)
			t.unmapped = true
		}
		t.device = unique.Make(stored.device)
		if stored.Handle != "" {
			t.more().handle = stored.Handle
		}
		t.provision.Load(&stored.Stored, instantOf(stored.RetryAt*1e9, p.now), instantOf(stored.ReviewAt*1e9, p.now), p.now)
	}
	p.owned = true
	p.restoreReassignments(l.reassigned)
	for issi := range l.positions {
		if p.targets.get(issi) != nil {
			continue
		}
		t, _ := p.roster.resolve(issi)
		if t == nil {
			p.roster.noteReassigned(issi, "")
			p.writer.ended = append(p.writer.ended, targetKey(keyPosition, issi))
		}
	}
	for t := range p.allFetched() {
		p.resume(t, l.positions[t.issi])
	}
	p.register.load(l.emergencies)
	slices.SortFunc(l.events, func(a, b loadedEvent) int { return cmp.Compare(a.number, b.number) })
	for _, stored := range l.events {
		p.restoreEvent(stored)
	}
	p.g.saver.wake(p.partition)
}

// restoreReassignments joins the stored ones to those that this node saw while it was not the owner.
func (p *loader) restoreReassignments(stored map[idmap.ISSI]time.Time) {
	for issi, known := range p.roster.reassigned {
		if known.at.Unix() > stored[issi].Unix() {
			p.writer.markReassigned(issi)
		}
	}
	for issi, at := range stored {
		if at.After(p.roster.reassigned[issi].at) {
			_, mapped := p.g.directory.ByISSI(issi)
			p.roster.reassigned[issi] = reassignment{at: at, vacant: !mapped}
		}
	}
}

func (p *loader) resume(t *target, stored *storedPosition) {
	p.roster.resolve(t.issi)
	if stored != nil {
		p.restorePosition(t, stored)
	}
	if p.capabilities(t).Renew != 0 {
		p.provisioner.provisionAgain(t)
	}
	p.planner.replan(t)
	// Its last report is not known to the second, so it gets a whole period for the next.
	if !t.pace.polled {
		t.pace.since = p.now
	}
	p.advance(t)
	p.roster.dropIfUnused(t)
}

func (p *loader) restorePosition(t *target, stored *storedPosition) {
	if t.unmapped || stored.owner != t.idHash { // the radio changed hands meanwhile
		if p.roster.reassigned[t.issi].at.Before(time.Unix(0, stored.received)) {
			p.roster.noteReassigned(t.issi, "")
		}
		p.writer.markDirty(t, dirtyPosition|dirtyNow)
		return
	}
	p.roster.noteHeard(t)
	if stored.received > t.last.received {
		t.last = stored.fix
	}
	if ends := instantOf(stored.emergencyEnds, p.now); ends > p.now {
		t.more().emergencyEnds = max(ends, t.more().emergencyEnds)
	}
	for i := range t.watches {
		t.watches[i].startFrom(&t.last)
	}
	p.feed.stamp(t)
}

func (p *loader) restoreEvent(stored loadedEvent) {
	p.writer.lastEvent = max(p.writer.lastEvent, stored.number)
	n := &stored.Notification
	e := &event{partition: p.partition, record: Record{Key: stored.key}, state: eventSaved}
	var of *emergency
	if n.Report.Reason == ReasonEmergency && stored.Class == outbox.Event {
		of = p.entryOf(&stored.storedEvent)
	}
	s := p.g.senders.of(n.Watcher.Sink)
	if s == nil {
		return // it waits in the store for its peer to be configured again
	}
	if of != nil {
		e.report(n, of)
	}
	grounds, owed := p.groundsOf(n, s.route.Load(), of != nil)
	if !owed {
		p.writer.endEvents([]ending{{event: e}})
		return
	}
	n.Report.Cached = n.Report.Cached || time.Since(n.Report.Received) > lateAfter
	p.writer.endEvents(s.push(&delivery{Notification: *n, grounds: grounds, event: e}, stored.Class, 0, p.now))
}

// entryOf returns the register's entry for a stored emergency. One that was
// stored before there was a register is entered now.
func (p *loader) entryOf(stored *storedEvent) *emergency {
	if e := p.register.byID[stored.Emergency]; e != nil {
		return e
	}
	m, _ := p.g.directory.ByID(stored.Target)
	home, id := cmp.Or(m.Home, idmap.HomeTETRA), cmp.Or(stored.Emergency, emergencyID(stored.ISSI, stored.Report.Received))
	at := stored.Report.Received
	e := p.register.merge(&Emergency{
		ID: id, ISSI: stored.ISSI, Target: stored.Target, Home: home, Began: at, Latest: at, Count: 1, Report: stored.Report,
	})
	p.register.touch(e)
	return e
}

// groundsOf says what entitles the watcher of a stored event to it. It is no longer owed if its mapping
// or subscription ended while no node had it queued, unless it is an emergency.
func (p *loader) groundsOf(n *Notification, r *route, emergency bool) (_ grounds, owed bool) {
	if n.Fallback || n.Report.Cause == CauseRevoked {
		return byNecessity, true
	}
	t, m := p.roster.resolve(n.ISSI)
	switch {
	case emergency:
		return bySubscription, true // which, for an emergency, takes in the audience
	case m.MCID != n.Target:
		return bySubscription, false
	case r.Feed != nil, slices.ContainsFunc(t.watches, func(w watch) bool { return w.terms.Watcher == n.Watcher }):
		return bySubscription, true
	}
	return byAudience, r.inAudience(n.Watcher, m, n.Report)
}

// adopt stores another node's strays, and then queues them. It takes the partition itself.
func (p *loader) adopt(ctx context.Context, events []Record, emergencies []Emergency) error {
	var l loaded
	for _, r := range events {
		if len(r.Key) == 0 || r.Key[0] != keyEvent {
			return ErrInvalid
		}
		if err := l.add(r); err != nil {
			return fmt.Errorf("%w: %w", ErrInvalid, err)
		}
	}
	// This keeps the partition from being released meanwhile.
	p.g.saver.writing.Lock()
	defer p.g.saver.writing.Unlock()
	batches := []Batch{{Partition: p.index, Records: slices.Clip(events)}}
	p.lock()
	standing := p.standing()
	for _, e := range emergencies {
		if known := p.register.byID[e.ID]; known != nil {
			e = e.snapshot()
			e.merge(&known.Emergency)
		}
		batches[0].Records = append(batches[0].Records, Record{emergencyKey(e.ID), mustJSON(e)})
	}
	p.unlock()
	if standing == Lapsed {
		return ErrNotOwner
	}
	p.g.store.SavePartitions(ctx, batches)
	if err := batches[0].Err; err != nil {
		return err
	}
	p.lock()
	defer p.unlock()
	for i := range emergencies {
		p.register.showOnTarget(p.register.merge(&emergencies[i]))
	}
	for _, e := range l.events {
		p.restoreEvent(e)
	}
	return nil
}
