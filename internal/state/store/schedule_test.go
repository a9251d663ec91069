package store

import (
	"bytes"
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
)

// scheduled is a store that keeps backups. A bubble's clock starts at 2000-01-01 00:00 UTC.
type scheduled struct {
	*node
	Schedule
	// spoil, while set, cuts each backup short.
	spoil atomic.Bool
	stop  func()
}

func newScheduled(t *testing.T, folder string) *scheduled {
	s := &scheduled{node: open(t, tempFile(t)), Schedule: Schedule{Folder: folder, Every: time.Hour, Keep: 3}}
	s.start()
	t.Cleanup(func() { s.stop() })
	return s
}

func (s *scheduled) start() {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() {
		s.KeepBackups(ctx, s.Schedule, func(_ context.Context, w io.Writer) error {
			backup := s.backup()
			if s.spoil.Load() {
				backup = backup[:len(backup)/2]
			}
			_, err := w.Write(backup)
			return err
		})
	})
	s.stop = func() { cancel(); running.Wait() }
	synctest.Wait()
}

// after waits, and then wants the backups of these times of day.
func (s *scheduled) after(d time.Duration, want ...string) {
	s.t.Helper()
	time.Sleep(d)
	synctest.Wait()
	var got []string
	for _, made := range s.list() {
		got = append(got, made.Format("15:04"))
	}
	if !slices.Equal(got, want) {
		s.t.Fatalf("at %s there are backups of %v, not %v", time.Now().UTC().Format("15:04"), got, want)
	}
}

func (s *scheduled) wantHealth(warning string, overdue bool) {
	s.t.Helper()
	if shown := strings.Join(s.Status().Warnings, ""); !strings.Contains(shown, warning) || (shown == "") != (warning == "") || s.backups.overdue() != overdue {
		s.t.Errorf("warnings %q, overdue: %v", shown, s.backups.overdue())
	}
}

func TestBackupsAreMadeOnTimeAndRotated(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newScheduled(t, filepath.Join(t.TempDir(), "not", "yet"))
		testenv.Must(t, s.Check())
		s.after(59 * time.Minute)
		s.wantHealth("", false)
		testenv.Must(t, s.create(1))
		s.after(time.Minute, "01:00")

		others := []string{"iwf.backup", "iwf-19990101T000000Z.backup.old", "iwf-20990101T000000Z.backup"}
		for _, name := range append(others, ".iwf-1.partial") {
			path := filepath.Join(s.Folder, name)
			testenv.Must(t, errors.Join(os.WriteFile(path, nil, 0o600), os.Chtimes(path, time.Now(), time.Now())))
		}
		s.stop()
		s.start()
		s.after(59*time.Minute, "01:00")
		testenv.Must(t, s.create(2))
		s.after(3*time.Hour, "02:00", "03:00", "04:00")
		if left := testenv.Value(os.ReadDir(s.Folder)); len(left) != 3+len(others) || !strings.HasPrefix(left[0].Name(), "iwf") {
			t.Errorf("the folder has %v", left)
		}
		s.wantHealth("", false)

		summary := testenv.Value(RestoreInto(t.Context(), tempFile(t), bytes.NewReader(testenv.Value(os.ReadFile(s.Newest())))))
		if mode := testenv.Value(os.Stat(s.Newest())).Mode().Perm(); summary.Mappings != 2 || mode != 0o600 {
			t.Errorf("the newest has %+v and mode %o", summary, mode)
		}
	})
}

func TestAFailedBackupShowsAndRemovesNone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newScheduled(t, t.TempDir())
		testenv.Must(t, s.create(1))
		s.after(121*time.Minute, "00:01", "01:01", "02:01")
		s.spoil.Store(true)
		s.after(time.Hour, "00:01", "01:01", "02:01")
		s.wantHealth("cut short", false)
		s.after(31*time.Minute, "00:01", "01:01", "02:01")
		s.wantHealth("cut short", true)
		s.spoil.Store(false)
		s.after(time.Minute, "01:01", "02:01", "03:33")
		s.wantHealth("", false)

		// The store is lost, and the gateway starts on an empty one.
		s.stop()
		empty := newScheduled(t, s.Folder)
		empty.after(2*time.Hour, "01:01", "02:01", "03:33")
		empty.wantHealth("no mappings", true)
	})
}

func TestABadScheduleNamesItsFault(t *testing.T) {
	for want, c := range map[string]Schedule{"folder: ": {Keep: 3}, "every: ": {Folder: "b", Every: -time.Hour}, "keep: ": {Folder: "b", Keep: -1}} {
		if err := c.Validate(); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
	file, folder := tempFile(t).URL, t.TempDir()
	testenv.Must(t, errors.Join(os.WriteFile(file, nil, 0o600), os.Chmod(folder, 0o555)))
	for _, path := range []string{file, folder, filepath.Join(folder, "below")} {
		if err := (Schedule{Folder: path}).Check(); err == nil || !strings.Contains(err.Error(), path) {
			t.Errorf("%s: %v", path, err)
		}
	}
}
