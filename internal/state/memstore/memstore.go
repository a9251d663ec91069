// Package memstore is an iwf.Store in memory, for tests in simulated time,
// where a real store's I/O would stop the clock from moving.
package memstore

import (
	"bytes"
	"context"
	"sync"

	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// Store outlives the gateways that use it, one after another. The zero Store is empty and ready.
type Store struct {
	mu            sync.Mutex
	down          bool
	follower      iwf.Follower
	subscriptions records
	partitions    [iwf.Partitions]records
}

type records map[string][]byte

func (r *records) apply(changes []iwf.Record) {
	if *r == nil {
		*r = records{}
	}
	for _, c := range changes {
		if c.Value == nil {
			delete(*r, c.Key)
		} else {
			(*r)[c.Key] = bytes.Clone(c.Value)
		}
	}
}

func (r *records) list() (all []iwf.Record) {
	for key, value := range *r {
		all = append(all, iwf.Record{Key: key, Value: value})
	}
	return all
}

// SetDown makes every write fail, or work again.
func (s *Store) SetDown(down bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.down = down
}

// Crash returns what a gateway would find if its predecessor were killed now.
func (s *Store) Crash() *Store {
	s.mu.Lock()
	defer s.mu.Unlock()
	left := &Store{}
	left.subscriptions.apply(s.subscriptions.list())
	for i := range s.partitions {
		left.partitions[i].apply(s.partitions[i].list())
	}
	return left
}

// FollowSubscriptions implements iwf.Store.
func (s *Store) FollowSubscriptions(_ context.Context, f iwf.Follower) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.follower = f
	return f.Reload(func() error { return f.Apply(s.subscriptions.list()) })
}

// SaveSubscriptions implements iwf.Store.
func (s *Store) SaveSubscriptions(_ context.Context, changes []iwf.Record) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.down {
		return iwf.ErrUnavailable
	}
	s.subscriptions.apply(changes)
	return s.follower.Apply(changes)
}

// RefreshSubscriptions implements iwf.Store. The one follower is never behind.
func (*Store) RefreshSubscriptions(context.Context) error { return nil }

// LoadPartition implements iwf.Store.
func (s *Store) LoadPartition(_ context.Context, partition int, each func(iwf.Record) error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, r := range s.partitions[partition].list() {
		if err := each(r); err != nil {
			return err
		}
	}
	return nil
}

// SavePartitions implements iwf.Store.
func (s *Store) SavePartitions(_ context.Context, batches []iwf.Batch) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for i, b := range batches {
		if s.down {
			batches[i].Err = iwf.ErrUnavailable
		} else {
			s.partitions[b.Partition].apply(b.Records)
		}
	}
}
