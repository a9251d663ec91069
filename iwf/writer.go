package iwf

import (
	"slices"
	"strconv"

	"github.com/tetra-iwf/tetra-iwf/idmap"
)

// dirt is what of a target the store does not have yet.
type dirt uint8

const (
	dirtyProvision dirt = 1 << iota // always written at once
	dirtyPosition                   // written in its partition's turn, or with dirtyNow at once
	dirtyNow
)

// writer is what a partition has for the store.
type writer struct {
	*partition
	changes
	lastEvent uint64
}

// changes is all that is written at once.
type changes struct {
	// urgent has the targets marked dirtyNow.
	urgent []*target
	events []*event
	// ended has the keys to delete.
	ended         []string
	reassignments []idmap.ISSI
	// parked are commands that leave after the next write, whether it works or not.
	parked []*Command
}

// taken is what one write took from a partition, to be put back if it fails.
type taken struct {
	partition *partition
	changes
	moved       []*target
	emergencies []*emergency
	// entered is the register's count of reports at that moment.
	entered int64
}

func (p *writer) markDirty(t *target, what dirt) {
	if !p.owned {
		return
	}
	if what&dirtyProvision != 0 {
		what |= dirtyNow
	}
	added := what &^ t.dirty
	t.dirty |= what
	if added&dirtyNow != 0 {
		p.urgent = append(p.urgent, t)
		p.g.saver.wake(p.partition)
	}
}

func (p *writer) markReassigned(issi idmap.ISSI) {
	if p.owned {
		p.reassignments = append(p.reassignments, issi)
		p.g.saver.wake(p.partition)
	}
}

func (p *writer) sendOnceSaved(c *Command) {
	p.parked = append(p.parked, c)
	p.g.saver.wake(p.partition)
}

// keepEvents forgets all else, for a node that no longer owns the partition.
func (p *writer) keepEvents() {
	for _, t := range p.urgent { // some may have been removed
		t.dirty = 0
	}
	p.changes = changes{events: p.events}
}

// take encodes what the partition has for the store. It takes the partition itself.
func (p *writer) take(d *draft, positions bool) (take taken, err error) {
	p.lock()
	defer p.unlock()
	take.partition = p.partition
	if positions && p.owned {
		take.moved = p.takeMoved(d)
	}
	p.events = slices.DeleteFunc(p.events, func(e *event) bool { return e.state != eventUnsaved })
	if !p.owned {
		take.parked, p.parked = p.parked, nil
		if len(p.events) > 0 || len(p.register.changed) > 0 {
			p.g.saver.waiting.Or(1 << p.index)
			err = unavailable("events are neither delivered nor stored", ErrNotOwner)
		}
		return take, err
	}
	take.changes, p.changes = p.changes, changes{}
	take.emergencies, p.register.changed = p.register.changed, nil
	take.entered = p.register.entered
	for _, e := range take.emergencies {
		e.changes, d.records = 0, append(d.records, p.register.record(e))
	}
	for _, e := range take.events {
		e.state, d.records = eventSaving, append(d.records, e.record)
	}
	for _, key := range take.ended {
		d.records = append(d.records, Record{Key: key})
	}
	for _, issi := range take.reassignments {
		d.add(keyReassigned, issi, strconv.AppendInt(nil, p.roster.reassigned[issi].at.Unix(), 10))
	}
	for _, t := range take.urgent {
		d.addTarget(t, p.now)
	}
	return take, nil
}

// takeMoved encodes the positions, and lets go of the partition now and then so that reports
// are not held up. What is urgent it leaves, to be taken at one moment with the events.
func (p *writer) takeMoved(d *draft) []*target {
	first := len(d.moved)
	p.eachHeld(func(t *target) {
		if t.dirty == dirtyPosition {
			d.addTarget(t, p.now)
			d.moved = append(d.moved, t)
		}
	})
	return d.moved[first:]
}

// settle takes the result of the write.
func (take taken) settle(err error) {
	p := &take.partition.writer
	p.lock()
	defer p.unlock()
	if p.standing() != Lapsed {
		p.commands = append(p.commands, take.parked...)
	}
	for _, e := range take.events {
		switch {
		case e.state != eventSaving:
		case err == nil:
			e.state, e.record.Value = eventSaved, nil
			p.g.saver.exposed.Add(-1)
		default:
			e.state, p.events = eventUnsaved, append(p.events, e)
		}
	}
	if err == nil {
		p.register.noteStored(take.entered)
		return
	}
	p.ended, p.reassignments = append(p.ended, take.ended...), append(p.reassignments, take.reassignments...)
	for _, e := range take.emergencies {
		p.register.markChanged(e)
	}
	for _, t := range slices.Concat(take.moved, take.urgent) {
		if t.dirty&dirtyNow == 0 {
			p.urgent = append(p.urgent, t)
		}
		t.dirty = dirtyProvision | dirtyPosition | dirtyNow
	}
	p.g.saver.waiting.Or(1 << p.index) // for the next tick
}
