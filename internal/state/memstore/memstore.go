// Package memstore is an iwf.MemoryStore that can fail and crash, for tests in
// simulated time, where a real store's I/O would stop the clock from moving.
package memstore

import (
	"context"
	"sync/atomic"

	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// Store outlives the gateways that use it, one after another. The zero Store is empty and ready.
type Store struct {
	iwf.MemoryStore
	down atomic.Bool
}

// SetDown makes every write fail, or work again.
func (s *Store) SetDown(down bool) { s.down.Store(down) }

// Crash returns what a gateway would find if its predecessor were killed now.
func (s *Store) Crash() *Store {
	left := &Store{}
	left.CopyFrom(&s.MemoryStore)
	return left
}

// SaveSubscriptions implements iwf.Store.
func (s *Store) SaveSubscriptions(ctx context.Context, changes []iwf.Record) error {
	if s.down.Load() {
		return iwf.ErrUnavailable
	}
	return s.MemoryStore.SaveSubscriptions(ctx, changes)
}

// SavePartitions implements iwf.Store.
func (s *Store) SavePartitions(ctx context.Context, batches []iwf.Batch) {
	if !s.down.Load() {
		s.MemoryStore.SavePartitions(ctx, batches)
		return
	}
	for i := range batches {
		batches[i].Err = iwf.ErrUnavailable
	}
}
