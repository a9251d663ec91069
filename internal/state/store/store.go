// Package store keeps mappings, subscriptions and the state of each partition, in an
// embedded file or in Redis. A Store is both an idmap.Store and an iwf.Store.
//
// Each of them is a log: a base that holds each key once, and a tail of commits that
// is folded into the base now and then. A write is one append, whatever its size, and
// a load is one sequential read. The backends only keep logs; the rest is shared.
package store

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// Status is what an operator needs to know of a store.
type Status struct {
	// Kind is file, redis, redis+sentinel or redis+cluster.
	Kind string
	// Location is the path, or the URL without its password.
	Location  string
	Up        bool
	LastError string
	// Replicas counts the Redis replicas that are keeping up.
	Replicas int
	// Warnings name the settings under which acknowledged changes can be lost, and a failed backup.
	Warnings []string
}

// Store is safe for concurrent use. A write that fails with iwf.ErrUnavailable
// was not acknowledged, and may still have been made.
type Store struct {
	backend backend
	log     *slog.Logger
	metrics metrics
	backups backupHealth

	mappings        *journal[idmap.Record]
	subscriptions   *journal[iwf.Record]
	subscribers     *group[iwf.Record]
	partitionWrites *group[*write]

	overgrown chan logID
	queued    [logCount]atomic.Bool

	// restoring holds a token during a restore, and guards owner.
	restoring chan struct{}
	owner     Owner

	close func() error
}

// Open opens the store, and creates it if there is none. A store of a newer format gives
// ErrFormat, and a damaged file ErrDamaged. Neither is written to.
func Open(ctx context.Context, c Config, log *slog.Logger) (*Store, error) {
	b, err := openBackend(ctx, c, log)
	if err != nil {
		return nil, err
	}
	s := &Store{backend: b, log: log, overgrown: make(chan logID, logCount), restoring: make(chan struct{}, 1)}
	if s.metrics, err = newMetrics(s); err != nil {
		return nil, errors.Join(err, b.close())
	}
	ctx, stop := context.WithCancel(context.WithoutCancel(ctx))
	s.mappings = newJournal[idmap.Record](s, mappingLog)
	s.subscriptions = newJournal[iwf.Record](s, subscriptionLog)
	s.subscribers = newGroup(func(changes []iwf.Record) error {
		return s.subscriptions.save(context.WithoutCancel(ctx), &write{}, changes)
	})
	s.partitionWrites = newGroup(func(writes []*write) error {
		s.append(context.WithoutCancel(ctx), writes)
		return nil
	})
	var running sync.WaitGroup
	running.Go(func() { s.compactAll(ctx) })
	if shared, ok := b.(sharedBackend); ok {
		running.Go(func() { shared.watch(ctx, s.mappings.changed, s.subscriptions.changed) })
		running.Go(func() { s.mappings.keepUp(ctx) })
		running.Go(func() { s.subscriptions.keepUp(ctx) })
	}
	s.close = sync.OnceValue(func() error {
		stop()
		err := errors.Join(s.metrics.gauges.Unregister(), b.close())
		running.Wait()
		return err
	})
	return s, nil
}

func openBackend(ctx context.Context, c Config, log *slog.Logger) (backend, error) {
	if err := c.Validate(); err != nil {
		return nil, err
	}
	if c.isRedis() {
		return openRedis(ctx, c, log)
	}
	return openFile(ctx, c.path())
}

// Check reads the whole store, and says whether a gateway could start on it and write to it. It changes nothing.
func Check(ctx context.Context, c Config) (Status, error) {
	if err := c.Validate(); err != nil {
		return Status{}, err
	}
	if !c.isRedis() {
		return checkFile(ctx, c.path())
	}
	return checkRedis(ctx, c)
}

// Close may be called more than once. It loses nothing that was acknowledged.
func (s *Store) Close() error { return s.close() }

// Ping returns nil if the store answers now.
func (s *Store) Ping(ctx context.Context) error { return s.backend.ping(ctx) }

// Status does no I/O.
func (s *Store) Status() Status {
	status := s.backend.status()
	status.Warnings = s.backups.warn(status.Warnings)
	return status
}

func (s *Store) append(ctx context.Context, writes []*write) {
	for _, w := range writes {
		w.stamp = newStamp()
	}
	start := time.Now()
	s.backend.append(ctx, writes)
	var failure error
	for _, w := range writes {
		if w.err == nil {
			s.noteGrowth(w.log, w.head)
		} else if errors.Is(w.err, iwf.ErrUnavailable) {
			failure = w.err
		}
	}
	s.metrics.committed(ctx, start, failure)
}

// FollowMappings is part of idmap.Store.
func (s *Store) FollowMappings(ctx context.Context, f idmap.Follower) error {
	return s.mappings.follow(ctx, f)
}

// SaveMappings is part of idmap.Store.
func (s *Store) SaveMappings(ctx context.Context, revision uint64, changes []idmap.Record) error {
	return traced(ctx, "store mappings", func() error {
		return s.mappings.save(ctx, &write{conditional: true, expect: revision}, changes)
	})
}

// RefreshMappings is part of idmap.Store.
func (s *Store) RefreshMappings(ctx context.Context) error { return s.mappings.refresh(ctx) }

// FollowSubscriptions is part of iwf.Store.
func (s *Store) FollowSubscriptions(ctx context.Context, f iwf.Follower) error {
	return s.subscriptions.follow(ctx, subscriptionFollower{f})
}

// SaveSubscriptions is part of iwf.Store. Concurrent calls share a commit.
func (s *Store) SaveSubscriptions(ctx context.Context, changes []iwf.Record) error {
	// One caller's bad record must not fail the others in its group.
	if err := checkSizes(changes); err != nil || len(changes) == 0 {
		return err
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	return traced(ctx, "store subscriptions", func() error { return s.subscribers.do(changes) })
}

// RefreshSubscriptions is part of iwf.Store.
func (s *Store) RefreshSubscriptions(ctx context.Context) error { return s.subscriptions.refresh(ctx) }

// LoadPartition is part of iwf.Store.
func (s *Store) LoadPartition(ctx context.Context, partition int, each func(iwf.Record) error) error {
	images, err := s.backend.read(ctx, logID(partition))
	if err != nil {
		return err
	}
	// After a restore or another owner, it may hold radios whose mappings this node has yet to hear of.
	if err := s.mappings.refresh(ctx); err != nil {
		return err
	}
	err = images[0].live(func(pairs []pair) error {
		for _, p := range pairs {
			if err := each(iwf.Record{Key: string(p.key), Value: p.value}); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return fmt.Errorf("read partition %d: %w", partition, err)
	}
	return nil
}

// chunkBuffers keep the room of a write for the next. Every position is written, and would else be left to the collector.
var chunkBuffers = sync.Pool{New: func() any { return new([]byte) }}

// SavePartitions is part of iwf.Store. Concurrent calls share a commit.
func (s *Store) SavePartitions(ctx context.Context, batches []iwf.Batch) {
	var writes []*write
	var saved []*iwf.Batch
	room := chunkBuffers.Get().(*[]byte)
	defer chunkBuffers.Put(room)
	*room = (*room)[:0]
	for i := range batches {
		b := &batches[i]
		if b.Err = ctx.Err(); b.Err != nil || len(b.Records) == 0 {
			continue
		}
		var all []byte
		if all, b.Err = appendChunk(*room, b.Records); b.Err == nil {
			writes, saved = append(writes, &write{log: logID(b.Partition), data: all[len(*room):]}), append(saved, b)
			*room = all
		}
	}
	if len(writes) == 0 {
		return
	}
	_ = s.partitionWrites.do(writes) // Each write has its own error.
	for i, w := range writes {
		saved[i].Err = w.err
	}
}
