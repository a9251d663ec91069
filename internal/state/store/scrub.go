package store

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	bolt "go.etcd.io/bbolt"

	"github.com/tetra-iwf/tetra-iwf/iwf"
)

const (
	// scrubPatience outlasts the time for which a backup keeps Redis from compacting.
	scrubPatience = 3 * holdFor
	// scrubPages is how many pages are looked at before waiting writes get their turn.
	scrubPages = 2048
)

// Scrub is part of iwf.Scrubber. It leaves each partition only the last value of each key, and overwrites
// the free pages of the embedded file. What Redis has in its own files is for Redis to rewrite.
func (s *Store) Scrub(ctx context.Context) error {
	for log := range logID(iwf.Partitions) {
		err := s.fold(ctx, log)
		for end := time.Now().Add(scrubPatience); errors.Is(err, errMoved) && time.Now().Before(end) && ctx.Err() == nil; {
			time.Sleep(100 * time.Millisecond)
			err = s.fold(ctx, log)
		}
		if err != nil {
			return fmt.Errorf("compacting %s: %w", log, err)
		}
	}
	if f, embedded := s.backend.(*file); embedded {
		return f.unavailable(f.zeroFreePages(ctx))
	}
	return nil
}

// fold compacts a log, however short its tail.
func (s *Store) fold(ctx context.Context, log logID) error {
	images, err := s.backend.read(ctx, log)
	if err != nil || len(images[0].tail) == 0 {
		return err
	}
	base, _, err := images[0].squash()
	if err != nil {
		return err
	}
	return s.backend.compact(ctx, log, images[0].head, base)
}

// zeroFreePages does what bbolt never does. A page that is in use is always written whole, so it keeps nothing old.
func (f *file) zeroFreePages(ctx context.Context) error {
	raw, err := os.OpenFile(f.path, os.O_RDWR, 0)
	if err != nil {
		return err
	}
	defer raw.Close()
	for first, more := 0, true; more; first += scrubPages {
		if err := ctx.Err(); err != nil {
			return err
		}
		if more, err = f.zeroSome(raw, first); err != nil {
			return err
		}
	}
	return raw.Sync()
}

// zeroSome keeps writers out while it works, as they would take free pages.
func (f *file) zeroSome(raw *os.File, first int) (more bool, err error) {
	tx, err := f.db.Begin(true)
	if err != nil {
		return false, err
	}
	defer tx.Rollback() //nolint:errcheck // it has changed nothing
	// A reader that began before the last write may be using pages that are free by now.
	for f.db.Stats().OpenTxN > 0 {
		time.Sleep(time.Millisecond)
	}
	info, err := raw.Stat()
	if err != nil {
		return false, err
	}
	size := f.db.Info().PageSize
	pages := int(info.Size() / int64(size))
	page, zeros := make([]byte, size), make([]byte, size)
	for id := first; id < min(first+scrubPages, pages); id++ {
		free, err := isFree(tx, id)
		if err == nil && free {
			_, err = raw.ReadAt(page, int64(id)*int64(size))
		}
		if err == nil && free && !bytes.Equal(page, zeros) {
			_, err = raw.WriteAt(zeros, int64(id)*int64(size))
		}
		if err != nil {
			return false, err
		}
	}
	return first+scrubPages < pages, nil
}

// isFree is also true of a page beyond those in use, which a write that failed may have filled.
func isFree(tx *bolt.Tx, id int) (bool, error) {
	info, err := tx.Page(id)
	return info == nil || info.Type == "free", err
}
