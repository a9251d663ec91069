package iwf

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// saveTick is how often one partition's positions are written, each in its turn.
	saveTick = 500 * time.Millisecond
	// saveTimeout bounds one write, and savePause follows one that failed.
	saveTimeout = 10 * time.Second
	savePause   = 500 * time.Millisecond
)

// dirt is what of a target the store does not have yet.
type dirt uint8

const (
	dirtyProvision dirt = 1 << iota // always written at once
	dirtyPosition                   // written in its partition's turn, or with dirtyNow at once
	dirtyNow
)

// unsaved is what a partition has for the store.
type unsaved struct {
	// urgent has the targets marked dirtyNow.
	urgent []*target
	events []*event
	ended  []string
	// parked are commands that leave after the next write, whether it works or not.
	parked    []Command
	lastEvent uint64
}

// event is the stored copy of a notification. Its partition's lock guards it.
type event struct {
	partition *partition
	record    Record
	state     eventState
}

type eventState uint8

const (
	eventUnsaved eventState = iota
	eventSaving
	eventSaved
	eventEnded
)

// disown leaves a stored event to the partition's next owner, and reports whether it was stored.
func (e *event) disown() bool {
	if e.state != eventSaved {
		return false
	}
	e.state = eventEnded
	return true
}

func (p *partition) touch(t *target, what dirt) {
	if !p.owned {
		return
	}
	if what&dirtyProvision != 0 {
		what |= dirtyNow
	}
	added := what &^ t.dirty
	t.dirty |= what
	if added&dirtyNow != 0 {
		p.unsaved.urgent = append(p.unsaved.urgent, t)
		p.g.saver.wake(p)
	}
}

func (p *partition) sendOnceSaved(commands ...Command) {
	p.unsaved.parked = append(p.unsaved.parked, commands...)
	p.g.saver.wake(p)
}

// newEvent has n stored. Its delivery does not wait for that: an event that is
// delivered first need not be written, and one that is not is written no later.
func (p *partition) newEvent(n *Notification, class class) *event {
	u := &p.unsaved
	u.lastEvent = max(u.lastEvent+1, uint64(time.Now().UnixNano()))
	e := &event{partition: p, record: encodeEvent(u.lastEvent, n, class)}
	if len(u.events) == cap(u.events) { // the store may be away for long
		u.events = slices.DeleteFunc(u.events, func(e *event) bool { return e.state == eventEnded })
	}
	u.events = append(u.events, e)
	p.g.saver.exposed.Add(1)
	p.g.saver.wake(p)
	return e
}

// endEvents is for events that were delivered, or never will be.
func (p *partition) endEvents(events []*event) {
	for _, e := range events {
		if e.state == eventUnsaved || e.state == eventSaving {
			p.g.saver.exposed.Add(-1)
		}
		if p.owned && (e.state == eventSaving || e.state == eventSaved) {
			p.unsaved.ended = append(p.unsaved.ended, e.record.Key)
			p.g.saver.wake(p)
		}
		e.state = eventEnded
	}
}

// forget is endEvents for a caller that holds no partition.
func (g *Gateway) forget(events []*event) {
	for i, e := range events {
		e.partition.lock()
		e.partition.endEvents(events[i : i+1])
		e.partition.unlock()
	}
}

// saver writes behind the partitions, all that is waiting in one go.
type saver struct {
	g *Gateway
	// waiting has a bit for each partition with something urgent.
	waiting atomic.Uint64
	kick    chan struct{}
	// exposed counts the events that are neither stored nor delivered.
	exposed atomic.Int64
	failing atomic.Bool
	// writing is held during a write, and guards draft.
	writing sync.Mutex
	draft   draft

	mu   sync.Mutex
	next *write
}

// write is a write that has not begun yet, for those who wait for it.
type write struct {
	done chan struct{}
	err  error
}

func (s *saver) init(g *Gateway) { s.g, s.kick = g, make(chan struct{}, 1) }

func (s *saver) wake(p *partition) {
	s.waiting.Or(1 << p.index)
	s.nudge()
}

func (s *saver) nudge() {
	select {
	case s.kick <- struct{}{}:
	default:
	}
}

func (s *saver) sync(ctx context.Context) error {
	if s.exposed.Load() == 0 {
		return nil
	}
	s.mu.Lock()
	if s.next == nil {
		s.next = &write{done: make(chan struct{})}
	}
	w := s.next
	s.mu.Unlock()
	s.nudge()
	select {
	case <-w.done:
		if w.err == nil || s.exposed.Load() == 0 {
			return nil
		}
		return unavailable("storing events", w.err)
	case <-s.g.life.Done():
		return fmt.Errorf("%w: the gateway is closing", ErrUnavailable)
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (s *saver) run() {
	if s.g.cluster != nil {
		s.g.workers.Go(s.g.passStraysRegularly)
	}
	ticker := time.NewTicker(saveTick)
	defer ticker.Stop()
	for turn := 0; ; {
		positionsOf := -1
		select {
		case <-s.g.life.Done():
			return
		case <-s.kick:
		case <-ticker.C:
			turn = (turn + 1) % Partitions
			positionsOf = turn
		}
		err := s.save(context.Background(), func(partition int) bool { return partition == positionsOf })
		if err != nil && !errors.Is(err, ErrNotOwner) {
			if !s.failing.Swap(true) {
				s.g.log.Error("the store fails: serving from memory", "error", err)
			}
			select {
			case <-s.g.life.Done():
			case <-time.After(savePause):
			}
		}
	}
}

// taken is what one write took from a partition, to be put back if it fails.
type taken struct {
	partition     *partition
	moved, urgent []*target
	events        []*event
	ended         []string
	parked        []Command
}

// save writes all that is urgent, and the positions of the partitions that withPositions picks.
func (s *saver) save(ctx context.Context, withPositions func(partition int) bool) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	s.mu.Lock()
	w := s.next
	s.next = nil
	s.mu.Unlock()

	var batches []Batch
	var takes []taken
	var errs []error
	defer s.draft.reset()
	waiting := s.waiting.Swap(0)
	for i := range s.g.partitions {
		if positions := withPositions(i); positions || waiting&(1<<i) != 0 {
			first := len(s.draft.records)
			take, err := s.g.partitions[i].take(&s.draft, positions)
			errs = append(errs, err)
			if records := slices.Clip(s.draft.records[first:]); len(records) == 0 {
				take.settle(nil)
			} else {
				batches, takes = append(batches, Batch{Partition: i, Records: records}), append(takes, take)
			}
		}
	}
	if len(batches) > 0 {
		ctx, cancel := context.WithTimeout(ctx, saveTimeout)
		s.g.store.SavePartitions(ctx, batches)
		cancel()
	}
	for i, b := range batches {
		takes[i].settle(b.Err)
		errs = append(errs, b.Err)
	}
	var err error
	if i := slices.IndexFunc(errs, func(err error) bool { return err != nil }); i >= 0 {
		err = errs[i]
	} else if len(batches) > 0 && s.failing.Swap(false) {
		s.g.log.Info("the store works again")
	}
	if w != nil {
		w.err = err
		close(w.done)
	}
	return err
}

// take encodes what the partition has for the store.
func (p *partition) take(d *draft, positions bool) (take taken, err error) {
	p.lock()
	defer p.unlock()
	u := &p.unsaved
	take.partition = p
	if positions && p.owned {
		take.moved = p.takeMoved(d)
	}
	take.parked, u.parked = u.parked, nil
	if !p.owned {
		if u.events = slices.DeleteFunc(u.events, func(e *event) bool { return e.state == eventEnded }); len(u.events) > 0 {
			p.g.saver.waiting.Or(1 << p.index)
			err = unavailable("events are neither delivered nor stored", ErrNotOwner)
		}
		return take, err
	}
	take.ended, u.ended = u.ended, nil
	for _, e := range u.events {
		if e.state == eventUnsaved {
			e.state, take.events, d.records = eventSaving, append(take.events, e), append(d.records, e.record)
		}
	}
	u.events = nil
	for _, key := range take.ended {
		d.records = append(d.records, Record{Key: key})
	}
	for _, t := range u.urgent {
		p.encodeTarget(d, t)
	}
	take.urgent, u.urgent = u.urgent, nil
	return take, nil
}

// takeMoved encodes the positions, and lets go of the partition now and then so that reports
// are not held up. What is urgent it leaves, to be taken at one moment with the events.
func (p *partition) takeMoved(d *draft) []*target {
	first := len(d.moved)
	p.eachHeld(func(t *target) {
		if t.dirty == dirtyPosition {
			p.encodeTarget(d, t)
			d.moved = append(d.moved, t)
		}
	})
	return d.moved[first:]
}

func (take taken) settle(err error) {
	p := take.partition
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
			e.state, p.unsaved.events = eventUnsaved, append(p.unsaved.events, e)
		}
	}
	if err != nil {
		p.unsaved.ended = append(p.unsaved.ended, take.ended...)
		for _, t := range slices.Concat(take.moved, take.urgent) {
			if t.dirty&dirtyNow == 0 {
				p.unsaved.urgent = append(p.unsaved.urgent, t)
			}
			t.dirty = dirtyProvision | dirtyPosition | dirtyNow
		}
		p.g.saver.waiting.Or(1 << p.index) // for the next tick
	}
}
