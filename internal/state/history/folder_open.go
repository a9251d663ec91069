package history

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

var errInUse = errors.New("another process has it: a folder serves one gateway, and several need PostgreSQL")

// isUnused reports whether no history has ever been kept in a folder.
func isUnused(path string) bool {
	info, err := os.Stat(path)
	if err == nil && !info.IsDir() {
		return true
	}
	for _, name := range []string{stateFile, usersFile} {
		if _, err := os.Stat(filepath.Join(path, name)); !errors.Is(err, fs.ErrNotExist) {
			return false
		}
	}
	return true
}

func openFolder(path string, keep time.Duration) (*folder, error) {
	if err := os.MkdirAll(path, 0o700); err != nil {
		return nil, err
	}
	f, leftovers, err := readFolder(path)
	if err != nil {
		return nil, err
	}
	f.keep = keep
	for _, name := range leftovers {
		err = errors.Join(err, os.Remove(name))
	}
	if err != nil {
		return nil, errors.Join(err, f.lock.Close())
	}
	return f, nil
}

func checkFolder(path string) error {
	if !isUnused(path) {
		f, _, err := readFolder(path)
		if err == nil {
			err = f.lock.Close()
		}
		if err != nil && !errors.Is(err, errInUse) { // by the running gateway
			return err
		}
	}
	for _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) && path != filepath.Dir(path); _, err = os.Stat(path) {
		path = filepath.Dir(path)
	}
	trial, err := os.CreateTemp(path, ".iwf-check-*")
	if err != nil {
		return err
	}
	return errors.Join(trial.Close(), os.Remove(trial.Name()))
}

// readFolder locks a folder and reads it, but for the segments' blocks. It also returns the files that a crash left.
func readFolder(path string) (f *folder, leftovers []string, err error) {
	f = &folder{path: path, numbers: map[string]uint32{}, swept: map[int64]int64{}}
	if f.lock, err = os.Open(path); err != nil {
		return nil, nil, err
	}
	if err = lock(f.lock); err != nil {
		err = fmt.Errorf("%w (%w)", errInUse, err)
	}
	if err == nil {
		err = errors.Join(f.readState(), f.readNames())
	}
	if err == nil {
		leftovers, err = f.readEntries()
	}
	if err != nil {
		return nil, nil, errors.Join(err, f.lock.Close())
	}
	return f, leftovers, nil
}

func (f *folder) readState() error {
	path := filepath.Join(f.path, stateFile)
	data, err := os.ReadFile(path)
	switch {
	case errors.Is(err, fs.ErrNotExist) && isUnused(f.path):
		f.view.Format = folderFormat
		return nil
	case err != nil: // without the holds, a sweep would remove what they keep
		return err
	}
	if err := json.Unmarshal(data, &f.view.state); err != nil {
		return fmt.Errorf("%s %w: %w", path, errDamaged, err)
	}
	if f.view.Format != folderFormat {
		return fmt.Errorf("%s has format version %d, and this iwf reads version %d", path, f.view.Format, folderFormat)
	}
	return nil
}

func (f *folder) readNames() error {
	f.users.path = filepath.Join(f.path, usersFile)
	// A name is on the disk before any entry with its number, so readEntries finds out if more than a last write is missing.
	err := f.users.read(func(contents []byte) error {
		for in := (varints{rest: contents}); len(in.rest) > 0; {
			length := in.next()
			if length <= 0 || length > int64(len(in.rest)) {
				return errDamaged
			}
			name := string(in.rest[:length])
			f.numbers[name] = uint32(len(f.view.names))
			f.view.names, in.rest = append(f.view.names, name), in.rest[length:]
		}
		return nil
	})
	f.savedNames = len(f.view.names)
	return err
}

// readEntries refuses a folder with an entry whose user has no name: the next new user would be given that track.
func (f *folder) readEntries() (leftovers []string, err error) {
	files, err := os.ReadDir(f.path)
	if err != nil {
		return nil, err
	}
	v := &f.view
	v.next = 1
	users := 0
	var logs []int64
	var r segmentReader
	for _, file := range files {
		path, suffix := filepath.Join(f.path, file.Name()), filepath.Ext(file.Name())
		number, notOurs := strconv.ParseInt(strings.TrimSuffix(file.Name(), suffix), 10, 32)
		switch {
		case suffix == unfinished:
			leftovers = append(leftovers, path)
		case notOurs != nil || path != f.pathOf(number, suffix):
		case suffix == logSuffix:
			logs = append(logs, number)
		case suffix == segmentSuffix:
			seg := segment{number: number}
			err := r.with(path, func() error {
				seg.span = spanOf(r.index)
				for _, place := range r.index {
					users = max(users, int(place.lastUser)+1)
				}
				return nil
			})
			if err != nil { // each query of an earlier time says so, until it expires
				info, err := file.Info()
				if err != nil {
					return nil, err
				}
				seg.newest = info.ModTime().UnixMilli()
			}
			v.segments, v.next = append(v.segments, seg), number+1
		}
	}
	for i, number := range logs {
		// Any other has become a segment.
		if i == len(logs)-1 && number >= v.next {
			v.next = number
		} else {
			leftovers = append(leftovers, f.pathOf(number, logSuffix))
		}
	}
	if err := f.readLog(); err != nil {
		return nil, err
	}
	for i := range v.latest {
		users = max(users, int(v.latest[i].user)+1)
	}
	if users > len(v.names) {
		return nil, fmt.Errorf("%s %w: it has %d of %d users. Put back a copy of the folder, or move it aside", f.users.path, errDamaged, len(v.names), users)
	}
	return leftovers, nil
}

// readLog stops at a frame that is not whole. The run then ends there, so the rest shows as a gap.
// The first write seals the log, which thus never has more than one run.
func (f *folder) readLog() error {
	f.log.path = f.pathOf(f.view.next, logSuffix)
	return f.log.read(func(contents []byte) (err error) {
		if len(contents) < 8 {
			return errDamaged
		}
		f.scratch, err = readBlock(f.scratch[:0], contents[8:])
		f.view.addLogged(f.scratch, time.UnixMilli(int64(le.Uint64(contents))))
		return err
	})
}
