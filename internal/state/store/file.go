package store

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"sync/atomic"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// lockWait lets a gateway that is just exiting give up the file.
const lockWait = time.Second

// The meta bucket holds the format and each log's head. A log has a bucket for
// its base and one for its tail, with the chunks under their numbers.
var (
	metaBucket = []byte("meta")
	formatKey  = []byte("format")
)

func baseBucket(log logID) []byte { return []byte(log.String() + ":base") }
func tailBucket(log logID) []byte { return []byte(log.String() + ":tail") }
func number(n uint64) []byte      { return binary.BigEndian.AppendUint64(nil, n) }

var errInUse = errors.New("is in use by another process: a file serves one gateway, and several need Redis")

// file is the embedded backend.
type file struct {
	db   *bolt.DB
	path string
	// failure is why the last write failed, if it did.
	failure atomic.Pointer[string]
}

// openBolt writes nothing to a file that exists.
func openBolt(path string, readOnly bool) (db *bolt.DB, empty bool, err error) {
	db, err = bolt.Open(path, 0o600, &bolt.Options{
		Timeout: lockWait, ReadOnly: readOnly, NoFreelistSync: true, FreelistType: bolt.FreelistMapType,
	})
	if errors.Is(err, bolterrors.ErrTimeout) {
		return nil, false, fmt.Errorf("the store %s %w", path, errInUse)
	} else if err != nil {
		return nil, false, fmt.Errorf("cannot open the store %s: %w", path, err)
	}
	err = db.View(func(tx *bolt.Tx) error {
		if meta := tx.Bucket(metaBucket); meta != nil && meta.Get(formatKey) != nil {
			return checkFormat(path, string(meta.Get(formatKey)))
		}
		if first, _ := tx.Cursor().First(); first != nil {
			return fmt.Errorf("%w: %s is another program's database", ErrFormat, path)
		}
		empty = true
		return nil
	})
	if err != nil {
		return nil, false, errors.Join(err, db.Close())
	}
	return db, empty, nil
}

func openFile(path string) (backend, error) {
	db, empty, err := openBolt(path, false)
	if err != nil {
		return nil, err
	}
	f := &file{db: db, path: path}
	if empty {
		if err := f.create(); err != nil {
			return nil, errors.Join(err, db.Close())
		}
	}
	return f, nil
}

func (f *file) create() error {
	err := f.update(func(tx *bolt.Tx) error {
		meta, err := tx.CreateBucket(metaBucket)
		if err != nil {
			return err
		}
		return meta.Put(formatKey, []byte(strconv.Itoa(format)))
	})
	if err != nil {
		return err
	}
	// The file's name must outlast a power cut too.
	folder, err := os.Open(filepath.Dir(f.path))
	if err != nil {
		return err
	}
	return errors.Join(folder.Sync(), folder.Close())
}

func checkFile(path string) (Status, error) {
	status := Status{Kind: "file", Location: path, Up: true}
	if info, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) || err == nil && info.Size() == 0 {
		if _, err := os.Stat(filepath.Dir(path)); err != nil {
			return Status{}, fmt.Errorf("cannot create the store %s: %w", path, err)
		}
		return status, nil
	}
	db, _, err := openBolt(path, true)
	if errors.Is(err, errInUse) {
		status.Warnings = []string{"the file is in use, presumably by the running gateway, and was not read"}
		return status, nil
	} else if err != nil {
		return Status{}, err
	}
	return status, db.Close()
}

func (f *file) close() error { return f.db.Close() }

func (f *file) status() Status {
	if failure := f.failure.Load(); failure != nil {
		return Status{Kind: "file", Location: f.path, LastError: *failure}
	}
	return Status{Kind: "file", Location: f.path, Up: true}
}

// ping writes only to see whether a failure, such as a full disk, is over.
func (f *file) ping(context.Context) error {
	nothing := func(*bolt.Tx) error { return nil }
	if f.failure.Load() != nil {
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
	err := f.unavailable(f.db.Update(change))
	if errors.Is(err, iwf.ErrUnavailable) {
		f.failure.Store(new(err.Error()))
	} else {
		f.failure.Store(nil)
	}
	return err
}

func getHead(tx *bolt.Tx, log logID) (h head) {
	stored := tx.Bucket(metaBucket).Get([]byte(log.String()))
	for i, n := range h.numbers() {
		if len(stored) >= 8*(i+1) {
			*n = binary.BigEndian.Uint64(stored[8*i:])
		}
	}
	return h
}

func putHead(tx *bolt.Tx, log logID, h head) error {
	var stored []byte
	for _, n := range h.numbers() {
		stored = binary.BigEndian.AppendUint64(stored, *n)
	}
	return tx.Bucket(metaBucket).Put([]byte(log.String()), stored)
}

func putChunk(tx *bolt.Tx, bucket []byte, n uint64, chunk []byte) error {
	b, err := tx.CreateBucketIfNotExists(bucket)
	if err != nil {
		return err
	}
	b.FillPercent = 1
	return b.Put(number(n), chunk)
}

func getChunks(tx *bolt.Tx, bucket []byte) (chunks [][]byte) {
	if b := tx.Bucket(bucket); b != nil {
		c := b.Cursor()
		for key, chunk := c.First(); key != nil; key, chunk = c.Next() {
			chunks = append(chunks, bytes.Clone(chunk))
		}
	}
	return chunks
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
			images = append(images, image{getHead(tx, log), getChunks(tx, baseBucket(log)), getChunks(tx, tailBucket(log))})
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
	for i, chunk := range base {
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
		h.tailBytes -= old.tailBytes
		return putBase(tx, log, h, old.index, base)
	})
}

func (f *file) replace(_ context.Context, bases *[logCount][][]byte) error {
	return f.update(func(tx *bolt.Tx) error {
		for log := range logCount {
			h := getHead(tx, log)
			h.position, h.tailBytes = position{h.index + 1, newStamp()}, 0
			if err := putBase(tx, log, h, h.index, bases[log]); err != nil {
				return err
			}
		}
		return nil
	})
}
