// Package journal keeps emergencies in a local file from the moment that they are heard
// until the store has them. It is what a gateway that is killed in between finds again.
package journal

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
)

// limit bounds the file. It holds some 100,000 emergency reports.
const limit = 32 << 20

// File is an iwf.Journal: one entry a line, in a file that this process has locked.
type File struct {
	dir, prefix string
	log         *slog.Logger
	// unsynced wakes the goroutine that puts the file on the disk.
	unsynced chan struct{}
	syncing  sync.WaitGroup

	mu      sync.Mutex
	file    *os.File
	entries [][]byte
	size    int
}

// Open starts a journal in dir for the store at a location, with all that stopped
// gateways of the same store have left there. Several gateways may share the folder.
func Open(dir, storeLocation string, log *slog.Logger) (*File, error) {
	hash := sha256.Sum256([]byte(storeLocation))
	j := &File{dir: dir, prefix: fmt.Sprintf("iwf-%x-", hash[:6]), log: log, unsynced: make(chan struct{}, 1)}
	left, err := j.readLeftovers()
	for _, f := range left {
		defer f.Close()
	}
	if err == nil {
		err = j.rewrite()
	}
	if err != nil {
		return nil, fmt.Errorf("the journal of emergencies: %w", err)
	}
	for _, f := range left {
		_ = os.Remove(f.Name()) // if it stays, the register knows its entries next time
	}
	j.syncing.Go(j.syncRegularly)
	return j, nil
}

// readLeftovers takes the entries of the files that no process holds, and returns those files, locked.
func (j *File) readLeftovers() (left []*os.File, err error) {
	names, err := os.ReadDir(j.dir)
	if err != nil {
		return nil, err
	}
	for _, name := range names {
		if !strings.HasPrefix(name.Name(), j.prefix) {
			continue
		}
		f, err := os.Open(filepath.Join(j.dir, name.Name()))
		if errors.Is(err, os.ErrNotExist) {
			continue
		}
		if err != nil {
			return left, err
		}
		if err := lock(f); err != nil {
			_ = f.Close()
			continue
		}
		left = append(left, f)
		data, err := io.ReadAll(io.LimitReader(f, limit))
		if err != nil {
			return left, err
		}
		for line := range bytes.Lines(data) {
			// A line with no end was being written when the power failed.
			if entry, whole := bytes.CutSuffix(line, []byte("\n")); whole {
				j.entries = append(j.entries, entry)
			}
		}
	}
	return left, nil
}

// rewrite moves the entries to a new file. The old one goes only when that is on the disk.
func (j *File) rewrite() error {
	f, err := j.create()
	if err != nil {
		return err
	}
	var data []byte
	for _, entry := range j.entries {
		data = append(append(data, entry...), '\n')
	}
	_, err = f.Write(data)
	if err == nil && len(data) > 0 {
		err = f.Sync()
	}
	if err != nil {
		return errors.Join(err, discard(f))
	}
	old := j.file
	j.file, j.size = f, len(data)
	if old == nil {
		return nil
	}
	return discard(old)
}

// create returns a new file, locked. A gateway that starts at the same moment may take it for a leftover first.
func (j *File) create() (*os.File, error) {
	for try := 0; ; try++ {
		f, err := os.CreateTemp(j.dir, j.prefix+"*.journal")
		if err != nil {
			return nil, err
		}
		err = lock(f)
		if err == nil {
			_, err = os.Stat(f.Name())
		}
		if err == nil {
			return f, nil
		}
		_ = discard(f)
		if try == 3 {
			return nil, err
		}
	}
}

func discard(f *os.File) error { return errors.Join(os.Remove(f.Name()), f.Close()) }

// Append returns once the system has the entry, which then outlives this process.
// It reaches the disk, and so outlives the machine, a moment later.
func (j *File) Append(entry []byte) error {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.file == nil {
		return os.ErrClosed
	}
	if j.size+len(entry) >= limit {
		return fmt.Errorf("%s has reached its limit of %d MB", j.file.Name(), limit>>20)
	}
	line := append(slices.Clip(entry), '\n')
	// After a write that failed half way, the next one goes over it.
	if _, err := j.file.WriteAt(line, int64(j.size)); err != nil {
		return err
	}
	j.entries, j.size = append(j.entries, line[:len(entry)]), j.size+len(line)
	select {
	case j.unsynced <- struct{}{}:
	default:
	}
	return nil
}

func (j *File) syncRegularly() {
	for range j.unsynced {
		j.mu.Lock()
		f := j.file
		j.mu.Unlock()
		if f == nil {
			return
		}
		if err := f.Sync(); err != nil && !errors.Is(err, os.ErrClosed) {
			j.log.Error("the journal of emergencies may not outlive a power failure", "error", err)
		}
	}
}

// Entries returns the entries, oldest first.
func (j *File) Entries() [][]byte {
	j.mu.Lock()
	defer j.mu.Unlock()
	return slices.Clone(j.entries)
}

// Drop forgets the oldest n entries. The file keeps them until it can be emptied, or is half
// full: to write it anew would keep the next emergency waiting for the disk.
func (j *File) Drop(n int) error {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.file == nil {
		return os.ErrClosed
	}
	j.entries = slices.Delete(j.entries, 0, min(n, len(j.entries)))
	switch {
	case len(j.entries) == 0:
		j.size = 0
		return j.file.Truncate(0)
	case j.size > limit/2:
		return j.rewrite()
	}
	return nil
}

// Close leaves the file only if it still has entries.
func (j *File) Close() error {
	j.mu.Lock()
	f, empty := j.file, len(j.entries) == 0
	j.file = nil
	j.mu.Unlock()
	if f == nil {
		return nil
	}
	close(j.unsynced)
	j.syncing.Wait()
	if empty {
		return discard(f)
	}
	return errors.Join(f.Sync(), f.Close())
}
