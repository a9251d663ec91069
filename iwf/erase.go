package iwf

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"slices"
	"time"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/iwf/internal/outbox"
)

const (
	taskErase taskOp = "erase"
	taskScrub taskOp = "scrub-journal"
)

// Scrubber is a Store or a Journal whose files keep what was deleted from it, until it is asked to rid them of that.
type Scrubber interface {
	Scrub(ctx context.Context) error
}

// Erased is what an erasure removed, and what it had to leave.
type Erased struct {
	// Count is of last positions, queued notifications and positions of closed emergencies.
	Count int `json:"count,omitempty"`
	// Open has the IDs of the user's open emergencies. Those keep their positions, and so does their radio.
	Open []string `json:"open,omitempty"`
}

// Erase removes a user's positions from every node's memory and queues, the Store and the Journals, whichever
// radios they came from. With no target, it removes those of an ISSI's emergencies while it had no mapping.
// It applies no policy, writes no audit line, and leaves the History to its keeper. After an error, call it again.
func (g *Gateway) Erase(ctx context.Context, target string, issi idmap.ISSI) (all Erased, err error) {
	if target == "" && issi == 0 {
		return all, ErrUnknownTarget
	}
	// One at a time, as each reads its partition from the store.
	for i := range Partitions {
		t := task{Op: taskErase, ISSI: idmap.ISSI(i), Target: target}
		if target == "" {
			t.ISSI = issi
		}
		if PartitionOf(t.ISSI) != i {
			continue
		}
		answer, err := g.router.at(ctx, t)
		if err != nil {
			return all, err
		}
		all.Count, all.Open = all.Count+answer.Erased.Count, append(all.Open, answer.Erased.Open...)
	}
	// Each partition's owner scrubs its journal. At one node, they all wait for the same entries.
	_, errs := g.router.everywhere(ctx, func(int) task { return task{Op: taskScrub} })
	if s, ok := g.store.(Scrubber); ok {
		errs = append(errs, s.Scrub(ctx))
	}
	return all, cmp.Or(errs...)
}

func (p *partition) scrubJournal(ctx context.Context) error {
	if !p.g.Owns(idmap.ISSI(p.index)) {
		return ErrNotOwner
	}
	if j, ok := p.g.journaler.journal.(Scrubber); ok {
		return j.Scrub(ctx)
	}
	return nil
}

// eraser rids one partition of one user's positions.
type eraser struct {
	*partition
	user string
	// radio matters only if there is no user.
	radio idmap.ISSI
	Erased
}

// erase takes the partition itself.
func (p *partition) erase(ctx context.Context, t task) (Erased, error) {
	x := eraser{partition: p, user: t.Target, radio: t.ISSI}
	if err := x.forget(); err != nil {
		return Erased{}, err
	}
	// The first write has the store hold all that is to be found there.
	if err := x.save(ctx); err != nil {
		return Erased{}, err
	}
	err := x.deleteStoredEvents(ctx)
	return x.Erased, err
}

func (x *eraser) concerns(target string, issi idmap.ISSI) bool {
	return target == x.user && (target != "" || issi == x.radio)
}

// forget removes the positions from memory, and marks them for the store.
func (x *eraser) forget() error {
	x.lock()
	defer x.unlock()
	if x.standing() == Lapsed {
		return ErrNotOwner
	}
	for _, e := range x.register.byID {
		switch {
		case !x.concerns(e.Target, e.ISSI):
		case e.open():
			x.Open = append(x.Open, e.ID)
		case e.Report.Located:
			e.Report.Located, e.Report.Position = false, geo.Position{}
			x.register.touch(e)
			x.Count++
		}
	}
	if m, mapped := x.g.directory.ByID(x.user); mapped && PartitionOf(m.ISSI) == x.index && len(x.Open) == 0 {
		x.forgetLast(m.ISSI)
	}
	for _, s := range x.g.senders.all() {
		withdrawn, ends := x.withdraw(s)
		x.writer.endEvents(withdrawn)
		if len(x.Open) == 0 {
			x.repeatEnds(s, ends)
		}
	}
	return nil
}

func (x *eraser) forgetLast(issi idmap.ISSI) {
	t, _ := x.roster.resolve(issi)
	if t == nil || t.id != x.user {
		return
	}
	if t.last.known() {
		x.Count++
	}
	t.last = fix{}
	if t.aside != nil {
		t.aside.statusAt = time.Time{}
	}
	for i := range t.watches {
		t.watches[i].startFrom(&t.last)
	}
	x.feed.remove(t)
	x.writer.markDirty(t, dirtyPosition|dirtyNow)
}

// withdraw takes the user's positions out of a sink's queue, and returns the events among them.
// It also returns the radios for which one of those told a feed that an emergency had ended.
func (x *eraser) withdraw(s *sender) (withdrawn []ending, ends map[idmap.ISSI]bool) {
	unwanted := func(it *outbox.Item[delivery]) bool {
		d := &it.Value
		switch {
		case !it.Located || !x.concerns(d.Target, d.ISSI):
			return false
		case d.event == nil: // it may be left from a partition that has gone to another node
			return true
		}
		return d.event.partition == x.partition && (d.event.emergency == nil || !slices.Contains(x.Open, d.event.emergency.ID))
	}
	s.mu.Lock()
	radios := map[uint32]bool{}
	ends = map[idmap.ISSI]bool{}
	s.queue.Each(func(it *outbox.Item[delivery]) {
		if unwanted(it) {
			radios[it.Target] = true
			if it.Value.EmergencyEnded {
				ends[it.Value.ISSI] = true
			}
			x.Count++
		}
	})
	for issi := range radios {
		s.queue.Withdraw(issi, unwanted, x.now)
	}
	return s.unlock(x.now), ends
}

// repeatEnds tells a feed of those ends again, with no position, or its alarm would stand for ever.
func (x *eraser) repeatEnds(s *sender, radios map[idmap.ISSI]bool) {
	for issi := range radios {
		d := delivery{Notification: Notification{
			Watcher: Watcher{Sink: s.name}, Target: x.user, ISSI: issi, EmergencyEnded: true,
			Report: Report{Cause: CauseNoFix, Received: time.Now(), Emergency: true},
		}}
		x.notifier.postToFeed(s, &d, outbox.Event, 0)
	}
}

// save writes what is urgent. Another partition's change of owner is no failure of this one's.
func (x *eraser) save(ctx context.Context) error {
	err := x.g.saver.save(ctx, func(int) bool { return false })
	if errors.Is(err, ErrNotOwner) && x.g.Owns(idmap.ISSI(x.index)) {
		return nil
	}
	return err
}

// deleteStoredEvents is for those that no queue has, as their sink is not configured, and those that are under way.
func (x *eraser) deleteStoredEvents(ctx context.Context) error {
	var keys []string
	err := x.g.store.LoadPartition(ctx, x.index, func(r Record) error {
		if r.Key == "" || r.Key[0] != keyEvent {
			return nil
		}
		var e storedEvent
		unreadable := json.Unmarshal(r.Value, &e)
		if unreadable == nil && e.Report.Located && x.concerns(e.Target, e.ISSI) && !slices.Contains(x.Open, e.Emergency) {
			keys = append(keys, r.Key)
		}
		return nil
	})
	if err != nil || len(keys) == 0 {
		return err
	}
	x.lock()
	x.writer.ended = append(x.writer.ended, keys...)
	x.g.saver.wake(x.partition)
	x.Count += len(keys)
	x.unlock()
	return x.save(ctx)
}
