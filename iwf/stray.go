package iwf

import (
	"context"
	"slices"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
)

// A stray is an undelivered event at a node that does not own its partition, and so
// cannot store it. It arrived there, or was left there, while the store was failing.
const (
	strayTick = time.Second
	// strayBatch bounds one call.
	strayBatch = 256
)

func (g *Gateway) passStraysRegularly() {
	ticker := time.NewTicker(strayTick)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			g.passStrays(g.life)
		case <-g.life.Done():
			ctx, cancel := context.WithTimeout(context.Background(), drainTime)
			defer cancel()
			g.passStrays(ctx)
			return
		}
	}
}

// passStrays gives strays to their owners, for as long as those take them.
func (g *Gateway) passStrays(ctx context.Context) {
	for passed := true; passed && g.saver.exposed.Load() > 0; {
		var calls []call
		var strays [][]*event
		for i := range g.partitions {
			if events, records := g.partitions[i].strays(); len(events) > 0 {
				calls, strays = append(calls, call{Op: callAdopt, ISSI: idmap.ISSI(i), Events: records}), append(strays, events)
			}
		}
		passed = false
		for i, err := range g.atEach(ctx, calls) {
			if err == nil {
				passed = true
				strays[i][0].partition.letGo(strays[i])
			}
		}
	}
}

func (p *partition) strays() (events []*event, records []Record) {
	p.lock()
	defer p.unlock()
	for _, e := range p.unsaved.events {
		if p.owned || len(events) == strayBatch {
			break
		}
		if e.state == eventUnsaved {
			events, records = append(events, e), append(records, e.record)
		}
	}
	return events, records
}

// letGo takes out of the queues the strays that their owner has stored.
func (p *partition) letGo(events []*event) {
	p.lock()
	defer p.unlock()
	if p.owned {
		return
	}
	for _, e := range events {
		if e.state == eventUnsaved {
			e.state = eventSaved
			p.g.saver.exposed.Add(-1)
		}
	}
	p.unsaved.events = slices.DeleteFunc(p.unsaved.events, func(e *event) bool { return e.state != eventUnsaved })
	for _, out := range *p.g.sinks.Load() {
		out.handOver(p)
	}
}

// adopt stores another node's strays, and then queues them.
func (p *partition) adopt(ctx context.Context, records []Record) error {
	var l loaded
	for _, r := range records {
		if len(r.Key) == 0 || r.Key[0] != keyEvent || l.add(r) != nil {
			return ErrInvalid
		}
	}
	// This keeps the partition from being released meanwhile.
	p.g.saver.writing.Lock()
	defer p.g.saver.writing.Unlock()
	p.lock()
	standing := p.standing()
	p.unlock()
	if standing == Lapsed {
		return ErrNotOwner
	}
	batches := []Batch{{Partition: p.index, Records: records}}
	if p.g.store.SavePartitions(ctx, batches); batches[0].Err != nil {
		return batches[0].Err
	}
	p.lock()
	defer p.unlock()
	for _, e := range l.events {
		p.restoreEvent(e)
	}
	return nil
}
