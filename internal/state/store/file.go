package store

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"sync/atomic"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// The meta bucket holds the format and each log's head. A log has a bucket for
// its base and one for its tail, with the chunks under their numbers.
var (
	metaBucket = []byte("meta")
	formatKey  = []byte("format")
)

func baseBucket(log logID) []byte { return []byte(log.String() + ":base") }
func tailBucket(log logID) []byte { return []byte(log.String() + ":tail") }
func number(n uint64) []byte      { return binary.BigEndian.AppendUint64(nil, n) }

// file is the embedded backend.
type file struct {
	db   *bolt.DB
	path string
	// failure is why the last write failed, if it did.
	failure atomic.Pointer[string]
	// damage is set for good once a read has found any.
	damage atomic.Pointer[error]
}

func (f *file) close() error { return f.db.Close() }

func (f *file) status() Status {
	if damage := f.damage.Load(); damage != nil {
		return Status{Kind: "file", Location: f.path, LastError: (*damage).Error()}
	}
	if failure := f.failure.Load(); failure != nil {
		return Status{Kind: "file", Location: f.path, LastError: *failure}
	}
	return Status{Kind: "file", Location: f.path, Up: true}
}

// ping writes only to see whether a failure, such as a full disk, is over.
func (f *file) ping(context.Context) error {
	nothing := func(*bolt.Tx) error { return nil }
	if !f.status().Up {
		return f.update(nothing)
	}
	return f.unavailable(f.db.View(nothing))
}

func (f *file) unavailable(err error) error {
	if err == nil || errors.Is(err, errMoved) {
		return err
	}
	return fmt.Errorf("the store %s is %w: %w", f.path, iwf.ErrUnavailable, err)
}

func (f *file) update(change func(*bolt.Tx) error) error {
	if damage := f.damage.Load(); damage != nil {
		return f.unavailable(*damage)
	}
	err := f.unavailable(f.db.Update(change))
	if errors.Is(err, iwf.ErrUnavailable) {
		f.failure.Store(new(err.Error()))
	} else {
		f.failure.Store(nil)
	}
	return err
}

// A head is its numbers, its two checksums and a checksum of itself, in 8 bytes each.
// The first release stored the numbers alone, and reads no further, so it can still open a file.
const unsummedHeadSize = 6 * 8

func (h *head) fileNumbers() []*uint64 { return append(h.numbers(), &h.baseSum, &h.tailSum) }

func decodeHead(stored []byte) (h head) {
	for i, n := range h.fileNumbers() {
		if len(stored) >= 8*(i+1) {
			*n = binary.BigEndian.Uint64(stored[8*i:])
		}
	}
	return h
}

func encodeHead(log logID, h head) (stored []byte) {
	for _, n := range h.fileNumbers() {
		stored = binary.BigEndian.AppendUint64(stored, *n)
	}
	return binary.BigEndian.AppendUint64(stored, checksum([]byte(log.String()), stored))
}

func getHead(tx *bolt.Tx, log logID) head {
	return decodeHead(tx.Bucket(metaBucket).Get([]byte(log.String())))
}

func putHead(tx *bolt.Tx, log logID, h head) error {
	return tx.Bucket(metaBucket).Put([]byte(log.String()), encodeHead(log, h))
}

func putChunk(tx *bolt.Tx, bucket []byte, n uint64, chunk []byte) error {
	b, err := tx.CreateBucketIfNotExists(bucket)
	if err != nil {
		return err
	}
	b.FillPercent = 1
	return b.Put(number(n), chunk)
}

// detach copies the chunks out of the file, so that they outlast their transaction.
func (m image) detach() {
	for _, chunks := range [][][]byte{m.baseChunks, m.tail} {
		for i := range chunks {
			chunks[i] = bytes.Clone(chunks[i])
		}
	}
}

func (f *file) append(_ context.Context, writes []*write) {
	err := f.update(func(tx *bolt.Tx) error {
		for _, w := range writes {
			h := getHead(tx, w.log)
			if w.conditional && h.stamp != w.expect {
				w.err = errMoved
				continue
			}
			w.previous, h.position = h.stamp, position{h.index + 1, w.stamp}
			h.tailBytes += uint64(len(w.data)) + entryCost
			h.tailSum += checksum(number(h.index), w.data)
			w.head = h
			if err := errors.Join(putChunk(tx, tailBucket(w.log), h.index, w.data), putHead(tx, w.log, h)); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		for _, w := range writes {
			w.err = err
		}
	}
}

// since returns no entries: the one process has seen every commit, unless a restore replaced them.
func (f *file) since(_ context.Context, log logID, _ position) (_ []entry, h head, err error) {
	err = f.db.View(func(tx *bolt.Tx) error {
		h = getHead(tx, log)
		return nil
	})
	return nil, h, f.unavailable(err)
}

func (f *file) read(_ context.Context, logs ...logID) (images []image, err error) {
	err = f.db.View(func(tx *bolt.Tx) error {
		for _, log := range logs {
			m, _, err := readLog(tx, log)
			if err != nil {
				// Neither a compaction nor a backup may give damaged data a new checksum.
				err = damagedFile(f.path, err)
				f.damage.Store(&err)
				return err
			}
			m.detach()
			images = append(images, m)
		}
		return nil
	})
	return images, f.unavailable(err)
}

// putBase stores h with base in place of the commits up to index.
func putBase(tx *bolt.Tx, log logID, h head, index uint64, base [][]byte) error {
	if err := tx.DeleteBucket(baseBucket(log)); err != nil && !errors.Is(err, bolterrors.ErrBucketNotFound) {
		return err
	}
	h.baseSum = 0
	for i, chunk := range base {
		h.baseSum += checksum(number(uint64(i)), chunk)
		if err := putChunk(tx, baseBucket(log), uint64(i), chunk); err != nil {
			return err
		}
	}
	for n, tail := h.baseIndex+1, tx.Bucket(tailBucket(log)); tail != nil && n <= index; n++ {
		if err := tail.Delete(number(n)); err != nil {
			return err
		}
	}
	h.base, h.baseIndex, h.baseBytes = newStamp(), index, totalBytes(base)
	return putHead(tx, log, h)
}

func (f *file) compact(_ context.Context, log logID, old head, base [][]byte) error {
	return f.update(func(tx *bolt.Tx) error {
		h := getHead(tx, log)
		if h.base != old.base {
			return errMoved
		}
		h.tailBytes, h.tailSum = h.tailBytes-old.tailBytes, h.tailSum-old.tailSum
		return putBase(tx, log, h, old.index, base)
	})
}

func (f *file) replace(_ context.Context, bases *[logCount][][]byte) error {
	return f.update(func(tx *bolt.Tx) error {
		for log := range logCount {
			h := getHead(tx, log)
			h.position, h.tailBytes, h.tailSum = position{h.index + 1, newStamp()}, 0, 0
			if err := putBase(tx, log, h, h.index, bases[log]); err != nil {
				return err
			}
		}
		return nil
	})
}
