package iwf

import (
	"context"
	"fmt"

	"github.com/tetra-iwf/tetra-iwf/idmap"
)

// Owns reports whether this node drives a target now.
func (g *Gateway) Owns(issi idmap.ISSI) bool {
	p := g.lock(issi)
	defer p.unlock()
	return p.standing() != Lapsed
}

// Owned has a bit for each partition whose targets this node drives now.
func (g *Gateway) Owned() (partitions uint64) {
	for i := range idmap.ISSI(Partitions) {
		if g.Owns(i) {
			partitions |= 1 << PartitionOf(i)
		}
	}
	return partitions
}

// Acquire makes this node the owner of a partition, and takes up where the last
// owner left off. A radio whose plan is confirmed is sent nothing.
func (g *Gateway) Acquire(ctx context.Context, partition int) error {
	l := newLoaded()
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
		p.loader.install(l)
	}
	return nil
}

// Release saves a partition for its next owner, and stops driving its targets.
// Requests that still wait are passed on, and so is any emergency that could not be saved.
func (g *Gateway) Release(ctx context.Context, partition int) error {
	err := g.saver.save(ctx, func(i int) bool { return i == partition })
	g.saver.writing.Lock()
	defer g.saver.writing.Unlock()
	p := &g.partitions[partition]
	p.lock()
	defer p.unlock()
	p.owned = false
	p.writer.keepEvents()
	p.register.keepChanged()
	for _, s := range g.senders.all() {
		s.release(p)
	}
	for t := range p.targets.all() {
		for _, w := range p.inquirer.takeWaiters(t) {
			p.inquirer.passOn(t.id, t.issi, w)
		}
		p.poller.setAbsences(t, 0)
	}
	p.roster.sleepAll()
	p.stopTimers()
	return err
}
