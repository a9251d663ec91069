package store

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"
)

const (
	defaultBackupEvery = 24 * time.Hour
	defaultBackupKeep  = 7
	// backupLook is the longest between looks at the folder, and so between tries after a failure.
	backupLook = time.Minute
	// backupName is a time layout, so names sort by age.
	backupName = "iwf-20060102T150405Z.backup"
	// A backup is written under partialName. One untouched for partialLife was left by a crash.
	partialName = ".iwf-*.partial"
	partialLife = time.Hour
)

// Schedule is the backups that a gateway makes by itself.
type Schedule struct {
	// Folder is created if need be. Without it no backup is made.
	Folder string `yaml:"folder"`
	// Every is the time between backups. The default is 24 h.
	Every time.Duration `yaml:"every"`
	// Keep is how many stay. The default is 7.
	Keep int `yaml:"keep"`
}

func (c Schedule) every() time.Duration { return cmp.Or(c.Every, defaultBackupEvery) }

// Validate checks the settings, and reads no file.
func (c Schedule) Validate() error {
	switch {
	case c.Folder == "" && c != Schedule{}:
		return errors.New("folder: is needed, to say where the backups go")
	case c.Every != 0 && c.Every < time.Second:
		return errors.New("every: must be at least 1s")
	case c.Keep < 0:
		return errors.New("keep: must be at least 1")
	}
	return nil
}

// Check says whether backups could be written, and leaves nothing behind.
func (c Schedule) Check() error {
	folder := filepath.Clean(c.Folder)
	for {
		err := checkCanCreateIn(folder)
		if err == nil {
			return nil
		}
		if !errors.Is(err, fs.ErrNotExist) || folder == filepath.Dir(folder) {
			return fmt.Errorf("cannot write backups to %s: %w", c.Folder, err)
		}
		folder = filepath.Dir(folder)
	}
}

// Newest returns the path of the newest backup in the folder, or "".
func (c Schedule) Newest() string {
	made := c.list()
	if len(made) == 0 {
		return ""
	}
	return c.path(made[len(made)-1])
}

func (c Schedule) path(made time.Time) string {
	return filepath.Join(c.Folder, made.UTC().Format(backupName))
}

// list returns when the backups were made, oldest first. One dated in the future, by a clock
// that was wrong, is left out: it must neither put off the next nor push out the true newest.
func (c Schedule) list() (made []time.Time) {
	entries, _ := os.ReadDir(c.Folder) // Then a backup is due, and its error says why.
	for _, e := range entries {
		if at, err := time.Parse(backupName, e.Name()); err == nil && !at.After(time.Now().Add(backupLook)) {
			made = append(made, at)
		}
	}
	return made
}

// errNothingToKeep protects the backups of a store that was lost from those of the empty one in its place.
var errNothingToKeep = errors.New("the store has no mappings")

// add writes a backup and reads it back before it gives it its name.
func (c Schedule) add(ctx context.Context, write func(context.Context, io.Writer) error) (path string, err error) {
	if err := os.MkdirAll(c.Folder, 0o700); err != nil {
		return "", err
	}
	path = c.path(time.Now())
	file, err := os.CreateTemp(c.Folder, partialName)
	if err != nil {
		return "", err
	}
	defer os.Remove(file.Name())
	defer file.Close()
	if err := errors.Join(write(ctx, file), file.Sync()); err != nil {
		return "", err
	}
	_, summary, err := readBackup(bufio.NewReader(io.NewSectionReader(file, 0, 2*maxBackup)))
	if err != nil {
		return "", err
	}
	if summary.Mappings == 0 {
		return "", errNothingToKeep
	}
	if err := os.Rename(file.Name(), path); err != nil {
		return "", err
	}
	return path, syncFolder(c.Folder)
}

// rotate removes the oldest backups, and no file of another name.
func (c Schedule) rotate() error {
	var surplus []string
	made := c.list()
	for _, at := range made[:max(0, len(made)-cmp.Or(c.Keep, defaultBackupKeep))] {
		surplus = append(surplus, c.path(at))
	}
	partial, _ := fs.Glob(os.DirFS(c.Folder), partialName) // The pattern is sound.
	for _, name := range partial {
		path := filepath.Join(c.Folder, name)
		if info, err := os.Stat(path); err == nil && time.Since(info.ModTime()) > partialLife {
			surplus = append(surplus, path)
		}
	}
	for _, path := range surplus {
		// Another node that shares the folder may have been first.
		if err := os.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return fmt.Errorf("remove an old backup: %w", err)
		}
	}
	return nil
}

// backupHealth is how the scheduled backups are doing.
type backupHealth struct {
	mu      sync.Mutex
	failure string
	// overdueAt is zero without a schedule.
	overdueAt time.Time
}

func (h *backupHealth) set(failure string, overdueAt time.Time) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.failure, h.overdueAt = failure, overdueAt
}

func (h *backupHealth) overdue() bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return !h.overdueAt.IsZero() && time.Now().After(h.overdueAt)
}

// warn returns warnings with the last failure, if there is one.
func (h *backupHealth) warn(warnings []string) []string {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.failure == "" {
		return warnings
	}
	return append(slices.Clip(warnings), "the scheduled backup failed: "+h.failure)
}

// KeepBackups has write make a backup whenever the newest in the folder is a period old,
// until ctx ends. So a restart neither skips one nor adds one, and nodes may share a folder.
func (s *Store) KeepBackups(ctx context.Context, c Schedule, write func(context.Context, io.Writer) error) {
	// With no backup yet, the first is overdue half a period after there was something to keep.
	wanted, failure := time.Now(), ""
	dueAt := func() time.Time {
		if made := c.list(); len(made) > 0 {
			return made[len(made)-1].Add(c.every())
		}
		return wanted
	}
	for ctx.Err() == nil {
		wait, before := time.Until(dueAt()), failure
		if wait <= 0 {
			err := s.backUp(ctx, c, write)
			wait, failure = c.every()/2, ""
			if errors.Is(err, errNothingToKeep) && c.Newest() == "" {
				wanted = time.Now().Add(min(wait, backupLook))
			} else if err != nil && ctx.Err() == nil {
				failure = err.Error()
				s.metrics.backedUp(ctx, err)
			}
		}
		if failure != "" && before == "" {
			s.log.Error("the scheduled backup failed, and will be tried again", "folder", c.Folder, "error", failure)
		}
		s.backups.set(failure, dueAt().Add(c.every()/2))
		select {
		case <-ctx.Done():
		case <-time.After(min(wait, backupLook)):
		}
	}
}

func (s *Store) backUp(ctx context.Context, c Schedule, write func(context.Context, io.Writer) error) error {
	path, err := c.add(ctx, write)
	if err != nil {
		return err
	}
	s.log.Info("made a backup", "file", path)
	s.metrics.backedUp(ctx, nil)
	return c.rotate()
}
