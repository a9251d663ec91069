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
	// decisionWait is the longest that an operator waits for the store.
	decisionWait = 2 * time.Second
	// saveTick is how often one partition's positions are written, each in its turn.
	saveTick = 500 * time.Millisecond
	// saveTimeout bounds one write, and savePause follows one that failed.
	saveTimeout = 10 * time.Second
	savePause   = 500 * time.Millisecond
)

// saver writes behind the partitions, all that is waiting in one go.
type saver struct {
	g *Gateway
	// waiting has a bit for each partition with something urgent.
	waiting atomic.Uint64
	kick    chan struct{}
	// exposed counts the events that are neither stored nor delivered.
	exposed atomic.Int64
	// unregistered counts the reports of emergencies that the stored register lacks.
	unregistered atomic.Int64
	failing      atomic.Bool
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
	signal(s.kick)
}

// sync returns once every event so far is stored or delivered, and every emergency is in the stored register.
func (s *saver) sync(ctx context.Context) error {
	if s.settled() {
		return nil
	}
	err := s.flush(ctx)
	if s.settled() {
		return nil
	}
	return err
}

func (s *saver) settled() bool { return s.exposed.Load() == 0 && s.unregistered.Load() == 0 }

// flush returns once all that is urgent has been written.
func (s *saver) flush(ctx context.Context) error {
	s.mu.Lock()
	if s.next == nil {
		s.next = &write{done: make(chan struct{})}
	}
	w := s.next
	s.mu.Unlock()
	signal(s.kick)
	select {
	case <-w.done:
		if w.err == nil {
			return nil
		}
		return unavailable("storing events", w.err)
	case <-s.g.life.Done():
		return fmt.Errorf("%w: the gateway is closing", ErrUnavailable)
	case <-ctx.Done():
		return ctx.Err()
	}
}

// awaitDecision lets an operator's decision reach the store before it is answered. If the store
// fails or is slow, the decision stands in memory and is written later: an alarm must still go quiet.
func (s *saver) awaitDecision(ctx context.Context) {
	if s.failing.Load() {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, decisionWait)
	defer cancel()
	_ = s.flush(ctx)
}

func (s *saver) run() {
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
			failed := s.failing.Swap(true)
			if !failed {
				s.g.log.Error("the store fails: serving from memory", "error", err)
			}
			select {
			case <-s.g.life.Done():
			case <-time.After(savePause):
			}
		}
	}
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
			take, err := s.g.partitions[i].writer.take(&s.draft, positions)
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
	} else if len(batches) > 0 && s.failing.Load() {
		s.failing.Store(false)
		s.g.log.Info("the store works again")
	}
	if w != nil {
		w.err = err
		close(w.done)
	}
	return err
}
