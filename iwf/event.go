package iwf

import (
	"slices"
	"time"

	"github.com/tetra-iwf/tetra-iwf/iwf/internal/outbox"
)

// event is the stored copy of a notification. Its partition's lock guards its state.
type event struct {
	partition *partition
	record    Record
	state     eventState
	// emergency is its entry in the register, if it has one. The next two are then set.
	emergency *emergency
	watcher   Watcher
	fallback  bool
}

type eventState uint8

const (
	eventUnsaved eventState = iota
	eventSaving
	eventSaved
	eventEnded
)

func (e *event) ended() bool { return e.state == eventEnded }

// report makes e, the copy of n, one of an emergency's events.
func (e *event) report(n *Notification, of *emergency) {
	e.emergency, e.watcher, e.fallback = of, n.Watcher, n.Fallback
	of.events = append(of.events, e)
}

// newEvent has n stored. Its delivery does not wait for that: an event that is
// delivered first need not be written, and one that is not is written no later.
func (p *writer) newEvent(n *Notification, class outbox.Class, of *emergency) *event {
	p.lastEvent = max(p.lastEvent+1, uint64(time.Now().UnixNano()))
	e, stored := &event{partition: p.partition}, storedEvent{Notification: *n, Class: class}
	if of != nil {
		e.report(n, of)
		stored.Emergency = of.ID
	}
	e.record = encodeEvent(p.lastEvent, &stored)
	if len(p.events) == cap(p.events) { // the store may be away for long
		p.events = slices.DeleteFunc(p.events, (*event).ended)
	}
	p.events = append(p.events, e)
	p.g.saver.exposed.Add(1)
	p.g.saver.wake(p.partition)
	return e
}

// endEvents is for events that were delivered, or never will be.
func (p *writer) endEvents(endings []ending) {
	for _, e := range endings {
		if e.state == eventUnsaved || e.state == eventSaving {
			p.g.saver.exposed.Add(-1)
		}
		if p.owned && (e.state == eventSaving || e.state == eventSaved) {
			p.ended = append(p.ended, e.record.Key)
			p.g.saver.wake(p.partition)
		}
		e.state = eventEnded
		switch {
		case e.emergency == nil:
		case e.delivered:
			p.register.accept(e.emergency, e.watcher, e.fallback)
		default:
			e.emergency.pressAt = min(e.emergency.pressAt, p.now+escalationTick)
		}
	}
}

// endEvents is for a caller that holds no partition.
func endEvents(endings []ending) {
	for i, e := range endings {
		p := e.partition
		p.lock()
		p.writer.endEvents(endings[i : i+1])
		p.unlock()
	}
}
