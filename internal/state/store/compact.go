package store

import (
	"context"
	"errors"
	"time"

	"github.com/tetra-iwf/tetra-iwf/iwf"
)

const (
	// A tail may grow to growth times its base, and slack more. Waiting for that makes
	// the cost of compaction a constant for each byte written.
	growth, slack = 2, 256 << 10
	// compactionRest is the pause after a compaction that failed.
	compactionRest = time.Second
	// holdFor is how long compaction on Redis waits for a backup.
	holdFor = 10 * time.Second
)

func (h head) overgrown() bool { return h.tailBytes > growth*h.baseBytes+slack }

// noteGrowth queues a log for compaction. The queue has room for each log once.
func (s *Store) noteGrowth(log logID, h head) {
	if !h.overgrown() {
		return
	}
	if wasQueued := s.queued[log].Swap(true); !wasQueued {
		s.overgrown <- log
	}
}

func (s *Store) compactAll(ctx context.Context) {
	for {
		var log logID
		select {
		case <-ctx.Done():
			return
		case log = <-s.overgrown:
		}
		err := s.compact(ctx, log)
		// The next write queues the log again, if it still needs it.
		s.queued[log].Store(false)
		if err == nil {
			continue
		}
		if ctx.Err() == nil && !errors.Is(err, errMoved) && !errors.Is(err, iwf.ErrUnavailable) {
			s.log.Error("cannot compact the store", "log", log.String(), "error", err)
		}
		select {
		case <-ctx.Done():
		case <-time.After(compactionRest):
		}
	}
}

// compact folds a log's tail into its base. That changes no record, so any node may do it.
func (s *Store) compact(ctx context.Context, log logID) error {
	images, err := s.backend.read(ctx, log)
	if err != nil || !images[0].overgrown() {
		return err
	}
	base, _, err := images[0].squash()
	if err != nil {
		return err
	}
	if err := s.backend.compact(ctx, log, images[0].head, base); err != nil {
		return err
	}
	s.metrics.compactions.Add(ctx, 1)
	return nil
}
