package iwf

import (
	"context"
	"slices"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
)

const (
	strayTick = time.Second
	// strayBatch bounds the events, and the emergencies, of one task.
	strayBatch = 256
)

// strays are undelivered events and changed emergencies at a node that does not own their partition,
// and so cannot store them. They arrived there, or were left there, while the store was failing.
type strays struct {
	partition   *partition
	events      []*event
	emergencies []*emergency
	// changes has the count of each emergency's changes when it was taken.
	changes []int
	// entered is the register's count of reports at that moment, if all its changes were taken.
	entered int64
}

func passStraysRegularly(g *Gateway) {
	g.every(strayTick, func() { passStrays(g.life, g) })
	ctx, cancel := context.WithTimeout(context.Background(), drainTime)
	defer cancel()
	passStrays(ctx, g)
}

// passStrays gives strays to their owners, for as long as those take them.
func passStrays(ctx context.Context, g *Gateway) {
	for passed := true; passed; {
		var tasks []task
		var all []strays
		for i := range g.partitions {
			s := strays{partition: &g.partitions[i]}
			t := s.take()
			if len(t.Events)+len(t.Emergencies) > 0 {
				tasks, all = append(tasks, t), append(all, s)
			}
		}
		passed = false
		for i, err := range g.router.atEach(ctx, tasks) {
			if err == nil {
				passed = true
				all[i].letGo()
			}
		}
	}
}

func (s *strays) take() task {
	p := s.partition
	p.lock()
	defer p.unlock()
	t := task{Op: taskAdopt, ISSI: idmap.ISSI(p.index)}
	if p.owned {
		return t
	}
	for _, e := range p.writer.events {
		if e.state == eventUnsaved && len(s.events) < strayBatch {
			s.events, t.Events = append(s.events, e), append(t.Events, e.record)
		}
	}
	for _, e := range p.register.changed[:min(len(p.register.changed), strayBatch)] {
		s.emergencies, s.changes = append(s.emergencies, e), append(s.changes, e.changes)
		t.Emergencies = append(t.Emergencies, e.snapshot())
	}
	if len(s.emergencies) == len(p.register.changed) {
		s.entered = p.register.entered
	}
	return t
}

// letGo forgets the strays, which their owner has stored.
func (s *strays) letGo() {
	p := s.partition
	p.lock()
	defer p.unlock()
	if p.owned {
		return
	}
	for _, e := range s.events {
		if e.state == eventUnsaved {
			e.state = eventSaved
			p.g.saver.exposed.Add(-1)
		}
	}
	p.writer.events = slices.DeleteFunc(p.writer.events, func(e *event) bool { return e.state != eventUnsaved })
	for _, sender := range p.g.senders.all() {
		sender.release(p)
	}
	for i, e := range s.emergencies {
		if e.changes == s.changes[i] {
			e.changes = 0
		}
	}
	p.register.noteStored(s.entered)
	p.register.keepChanged()
}
