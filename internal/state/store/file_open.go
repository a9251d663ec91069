package store

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

// lockWait lets a gateway that is just exiting give up the file.
const lockWait = time.Second

// ErrInUse is a file that another process has open.
var ErrInUse = errors.New("is in use by another process: a file serves one gateway, and several need Redis")

func openBolt(path string, readOnly bool) (*bolt.DB, error) {
	db, err := bolt.Open(path, 0o600, &bolt.Options{
		Timeout: lockWait, ReadOnly: readOnly, NoFreelistSync: true, FreelistType: bolt.FreelistMapType,
	})
	if errors.Is(err, bolterrors.ErrTimeout) {
		return nil, fmt.Errorf("the store %s %w", path, ErrInUse)
	} else if err != nil {
		return nil, fmt.Errorf("cannot open the store %s: %w", path, err)
	}
	return db, nil
}

// openFile opens a file for writing only once all of it has been read and found whole.
func openFile(ctx context.Context, path string) (backend, error) {
	found, err := inspectFile(ctx, path)
	if err != nil {
		return nil, err
	}
	db, err := openBolt(path, false)
	if err != nil {
		if found.absent && !errors.Is(err, ErrInUse) {
			_ = os.Remove(path) // What a full disk left would pass for a damaged store.
		}
		return nil, err
	}
	f := &file{db: db, path: path}
	if found.absent || found.empty {
		err = f.create()
	} else if len(found.unsummed) > 0 {
		err = f.update(func(tx *bolt.Tx) error { return addChecksums(tx, found.unsummed) })
	}
	if err != nil {
		return nil, errors.Join(err, db.Close())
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
	return syncFolder(filepath.Dir(f.path))
}

// syncFolder makes the names of new files outlast a power cut.
func syncFolder(path string) error {
	folder, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(folder.Sync(), folder.Close())
}

func checkFile(ctx context.Context, path string) (Status, error) {
	status := Status{Kind: "file", Location: path, Up: true}
	_, err := inspectFile(ctx, path)
	if errors.Is(err, ErrInUse) {
		status.Warnings = []string{"the file is in use, presumably by the running gateway, and was not read"}
	} else if err != nil {
		return Status{}, err
	}
	return status, nil
}

// inspection is what a sound file still needs.
type inspection struct {
	// absent is no file, and empty is one whose creation was cut off before its first commit.
	absent, empty bool
	// unsummed are the logs that were last written by a release without checksums.
	unsummed []logID
}

// inspectFile reads all of a file, and writes nothing to it.
func inspectFile(ctx context.Context, path string) (found inspection, err error) {
	raw, err := os.OpenFile(path, os.O_RDWR, 0)
	if errors.Is(err, fs.ErrNotExist) {
		if err := checkCanCreateIn(filepath.Dir(path)); err != nil {
			return found, fmt.Errorf("cannot create the store %s: %w", path, err)
		}
		return inspection{absent: true}, nil
	}
	if err == nil {
		defer raw.Close()
		err = checkWriteBits(path)
	}
	if err != nil {
		return found, fmt.Errorf("cannot write to the store %s: %w: the gateway's user must be able to read and write it", path, err)
	}
	// This takes the lock, and looks at nothing but the header.
	db, openErr := openBolt(path, true)
	if errors.Is(openErr, ErrInUse) {
		return found, openErr
	} else if openErr == nil {
		defer db.Close()
	}
	info, err := raw.Stat()
	if err != nil {
		return found, err
	}
	if info.Size() == 0 {
		return found, fmt.Errorf("cannot open the store: %w", damagedFile(path, errors.New("it has no bytes at all")))
	}
	if err := checkPages(raw, info.Size()); err != nil {
		return found, fmt.Errorf("cannot open the store: %w", damagedFile(path, err))
	}
	if openErr != nil {
		return found, openErr
	}
	err = db.View(func(tx *bolt.Tx) (err error) {
		found, err = inspectLogs(ctx, path, tx)
		return err
	})
	return found, err
}

func damagedFile(path string, cause error) error {
	return fmt.Errorf("%s is %w: %w. Nothing more is written to it. With the gateway stopped, move it aside and run "+
		"\"iwf restore BACKUP --config FILE\"; without that, the gateway then starts empty", path, ErrDamaged, cause)
}

// checkWriteBits finds what was made read-only, which root could write to all the same.
func checkWriteBits(path string) error {
	info, err := os.Stat(path)
	if err == nil && info.Mode().Perm()&0o222 == 0 {
		return fmt.Errorf("%s is read-only (mode %o)", path, info.Mode().Perm())
	}
	return err
}

// checkCanCreateIn leaves nothing in the folder.
func checkCanCreateIn(folder string) error {
	if err := checkWriteBits(folder); err != nil {
		return err
	}
	trial, err := os.CreateTemp(folder, ".iwf-check-*")
	if err != nil {
		return err
	}
	return errors.Join(trial.Close(), os.Remove(trial.Name()))
}
