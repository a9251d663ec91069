package iwf

import (
	"bytes"
	"context"
	"maps"
	"sync"
)

// MemoryStore is a Store for a program that embeds one gateway and needs nothing to outlive it.
// It may serve several gateways, one after another. The zero MemoryStore is empty and ready.
type MemoryStore struct {
	mu            sync.Mutex
	follower      Follower
	subscriptions records
	partitions    [Partitions]records
}

type records map[string][]byte

func (r *records) apply(changes []Record) {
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

func (r *records) list() (all []Record) {
	for key, value := range *r {
		all = append(all, Record{Key: key, Value: value})
	}
	return all
}

// CopyFrom replaces the contents of s, which no gateway may be using, with those of another.
func (s *MemoryStore) CopyFrom(other *MemoryStore) {
	other.mu.Lock()
	defer other.mu.Unlock()
	s.subscriptions = maps.Clone(other.subscriptions)
	for i := range s.partitions {
		s.partitions[i] = maps.Clone(other.partitions[i])
	}
}

// FollowSubscriptions implements Store.
func (s *MemoryStore) FollowSubscriptions(_ context.Context, f Follower) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.follower = f
	return f.Reload(func() error { return f.Apply(s.subscriptions.list()) })
}

// SaveSubscriptions implements Store.
func (s *MemoryStore) SaveSubscriptions(_ context.Context, changes []Record) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.follower == nil {
		return ErrUnavailable
	}
	s.subscriptions.apply(changes)
	return s.follower.Apply(changes)
}

// RefreshSubscriptions implements Store. The one follower is never behind.
func (*MemoryStore) RefreshSubscriptions(context.Context) error { return nil }

// LoadPartition implements Store.
func (s *MemoryStore) LoadPartition(_ context.Context, partition int, each func(Record) error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, r := range s.partitions[partition].list() {
		if err := each(r); err != nil {
			return err
		}
	}
	return nil
}

// SavePartitions implements Store.
func (s *MemoryStore) SavePartitions(_ context.Context, batches []Batch) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, b := range batches {
		s.partitions[b.Partition].apply(b.Records)
	}
}
