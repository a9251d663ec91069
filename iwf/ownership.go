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
)

// loaded is a partition as the store has it.
type loaded struct {
	provisions map[idmap.ISSI]*storedProvision
	positions  map[idmap.ISSI]*storedPosition
	handovers  handovers
	events     []loadedEvent
	known      decoded[storedProvision]
}

type loadedEvent struct {
	storedEvent
	key    string
	number uint64
}

func (l *loaded) add(r Record) error {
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
	case keyHandover:
		at, err := strconv.ParseInt(string(r.Value), 10, 64)
		if err != nil {
			return err
		}
		l.handovers[idmap.ISSI(number)] = at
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

// Acquire makes this node the owner of a partition, and takes up where the last
// owner left off. A radio whose plan is confirmed is sent nothing.
func (g *Gateway) Acquire(ctx context.Context, partition int) error {
	l := loaded{map[idmap.ISSI]*storedProvision{}, map[idmap.ISSI]*storedPosition{}, handovers{}, nil, decoded[storedProvision]{}}
	err := g.store.LoadPartition(ctx, partition, func(r Record) error {
		// One damaged record must not keep all the other radios dark.
		if err := l.add(r); err != nil {
			g.log.Error("skipping a stored record", "partition", partition, "key", r.Key, "error", err)
		}
		return nil
	})
	if err == nil {
		// The last owner may have acted on subscriptions that this node has yet to hear of.
		err = g.store.RefreshSubscriptions(ctx)
	}
	if err != nil {
		return fmt.Errorf("loading partition %d: %w", partition, err)
	}
	p := &g.partitions[partition]
	p.lock()
	defer p.unlock()
	if !p.owned && !p.halted {
		p.install(&l)
	}
	return nil
}

func (p *partition) install(l *loaded) {
	for issi, at := range p.handovers {
		l.handovers[issi] = max(at, l.handovers[issi])
	}
	p.handovers = l.handovers
	for issi, stored := range l.provisions {
		t := p.targets.get(issi)
		if t == nil {
			t = p.targets.add(issi, stored.ID)
			t.unmapped = true
		}
		room := t.provision.Slots[:0]
		t.device, t.provision = unique.Make(stored.device), stored.provision
		v := &t.provision
		v.Slots, v.Foreign, v.Blind = append(room, v.Slots...), slices.Clone(v.Foreign), slices.Clone(v.Blind)
		v.retryAt, v.reviewAt = p.instantOf(stored.RetryAt*1e9), p.instantOf(stored.ReviewAt*1e9)
		if v.Doubt || v.unsettled() {
			v.quietAt = p.now + quietTime
		}
	}
	p.owned = true
	for issi := range l.positions {
		if p.targets.get(issi) != nil {
			continue
		}
		if t, _ := p.resolve(issi); t == nil {
			p.unsaved.ended = append(p.unsaved.ended, fmt.Sprintf("%c%d", keyPosition, issi))
		}
	}
	for t := range p.allFetched() {
		p.resolve(t.issi)
		if stored := l.positions[t.issi]; stored != nil {
			p.restorePosition(t, stored)
		}
		if p.capabilities(t).Renew != 0 {
			p.provisionAgain(t)
		}
		p.replan(t)
		// Its last report is not known to the second, so it gets a whole period for the next.
		if !t.pace.polled {
			t.pace.since = p.now
		}
		p.advance(t)
		p.dropIfUnused(t)
	}
	slices.SortFunc(l.events, func(a, b loadedEvent) int { return cmp.Compare(a.number, b.number) })
	for _, stored := range l.events {
		p.restoreEvent(stored)
	}
	p.g.saver.wake(p)
}

func (p *partition) restorePosition(t *target, stored *storedPosition) {
	if t.unmapped || stored.owner != t.idHash { // the radio changed hands meanwhile
		p.handovers.note(t.issi)
		p.touch(t, dirtyPosition|dirtyNow)
		return
	}
	p.noteHeard(t)
	if stored.received > t.last.received {
		t.last = stored.fix
	}
	if ends := p.instantOf(stored.emergencyEnds); ends > p.now {
		t.more().emergencyEnds = max(ends, t.more().emergencyEnds)
	}
	for i := range t.watches {
		t.watches[i].startFrom(&t.last)
	}
	p.feed.stamp(t)
}

func (p *partition) restoreEvent(stored loadedEvent) {
	p.unsaved.lastEvent = max(p.unsaved.lastEvent, stored.number)
	out := p.g.outbox(stored.Watcher.Sink)
	if out == nil {
		return // it waits in the store for its peer to be configured again
	}
	e := &event{partition: p, record: Record{Key: stored.key}, state: eventSaved}
	if !p.stillOwed(out, &stored.Notification) {
		p.endEvents([]*event{e})
		return
	}
	stored.Report.Cached = time.Since(stored.Report.Received) > lateAfter
	p.endEvents(out.push(&stored.Notification, stored.Class, 0, e, p.now))
}

// stillOwed is false for an event whose mapping or subscription ended while no
// node had it queued. An emergency is always owed.
func (p *partition) stillOwed(out *outbox, n *Notification) bool {
	if n.Report.Reason == ReasonEmergency {
		return true
	}
	t, m := p.resolve(n.ISSI)
	if m.MCID != n.Target {
		return false
	}
	if slices.ContainsFunc(t.watches, func(w watch) bool { return w.terms.Watcher == n.Watcher }) {
		return true
	}
	audience := out.route.Load().Audience
	return audience != nil && slices.ContainsFunc(audience(m, n.Report), func(w Watcher) bool { return w.ID == n.Watcher.ID })
}

// Release saves a partition for its next owner, and stops driving its targets.
// Requests that still wait are passed on.
func (g *Gateway) Release(ctx context.Context, partition int) error {
	err := g.saver.save(ctx, func(i int) bool { return i == partition })
	g.saver.writing.Lock()
	defer g.saver.writing.Unlock()
	p := &g.partitions[partition]
	p.lock()
	defer p.unlock()
	p.owned = false
	p.agenda.clear()
	for _, t := range p.unsaved.urgent { // some may be off the roll
		t.dirty = 0
	}
	p.unsaved = unsaved{events: p.unsaved.events, lastEvent: p.unsaved.lastEvent}
	for _, out := range *g.sinks.Load() {
		out.handOver(p)
	}
	for t := range p.targets.all() {
		for _, w := range p.takeWaiters(t) {
			g.passOn(t.id, t.issi, w)
		}
		p.setAbsences(t, 0)
		*t = target{
			issi: t.issi, place: t.place, present: true, id: t.id, idHash: t.idHash, device: t.device, via: t.via,
			watches: t.watches, plan: t.plan, provision: provision{Slots: t.provision.Slots[:0]}, replanAt: t.replanAt,
		}
		if len(t.watches) == 0 {
			p.targets.remove(t)
		}
	}
	return err
}

// passOn gives a waiting request to the partition's next owner.
func (g *Gateway) passOn(id string, issi idmap.ISSI, w waiter) {
	if w.reply != nil {
		close(w.reply) // Locate asks again
		return
	}
	g.counters.pending.Add(1)
	g.workers.Go(func() {
		defer g.counters.pending.Add(-1)
		ctx, cancel := context.WithTimeout(g.life, g.config.patience())
		defer cancel()
		if _, err := g.at(ctx, call{Op: callRequest, ISSI: issi, Target: id, Question: w.question}); err != nil {
			p := g.lock(issi)
			defer p.unlock()
			p.answer(&target{id: id, issi: issi}, w, Report{Cause: CauseUnreachable})
		}
	})
}
