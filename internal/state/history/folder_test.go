package history

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

func (s *site) file(pattern string) string {
	return testenv.Value(filepath.Glob(filepath.Join(s.config.Store, pattern)))[0]
}

// filled returns a stopped folder with the entries 1 and 2 in a segment each, and 3 and 4 in the log.
func filled(t *testing.T) *site {
	s := newFolder(t)
	n := s.start("a")
	for i := 1; i <= 4; i++ {
		n.Record(position(engine, i, time.Duration(5-i)*time.Minute, berlin))
		if n.written(); i <= 2 {
			n.seal()
		}
	}
	n.kill()
	return s
}

func TestEntriesLeaveTheDiskByThemselves(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newFolder(t)
		s.config.Keep = time.Minute
		n := s.start("a")
		n.Record(position(engine, 1, 0, berlin))
		time.Sleep(59 * time.Second)
		n.expect(engine, 1)
		time.Sleep(7 * time.Second)
		synctest.Wait()
		s.expectStored(0)
	})
}

func TestAQuietFolderLosesNothingToAKillAndABusyOneWritesInBulk(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newFolder(t)
		n := s.start("a")
		synctest.Wait()
		var want []int
		for i := 1; i <= earlyWrites+2; i++ {
			n.Record(position(engine, i, 0, berlin))
			synctest.Wait()
			want = append(want, i)
		}
		if waiting := n.Status().Spooled; waiting != 2 {
			t.Errorf("%d entries wait for the next second, want 2", waiting)
		}
		time.Sleep(writeTick + time.Millisecond)
		n.Record(position(engine, 99, 0, berlin))
		synctest.Wait()
		n.kill()
		s.start("a").expect(engine, append(want, 99)...)
	})
}

func TestAnyDamagedOctetOfASegmentIsAGapAndHidesNothingElse(t *testing.T) {
	s := filled(t)
	path := s.file("*" + segmentSuffix)
	whole := testenv.Value(os.ReadFile(path))
	for i := range whole {
		whole[i] ^= 0x10
		testenv.Must(t, os.WriteFile(path, whole, 0o600))
		whole[i] ^= 0x10
		f := testenv.Value(openFolder(s.config.Store, month))
		search := newSearch(iwf.Query{Target: engine, Limit: 10}, everything)
		testenv.Must(t, errors.Join(f.find(t.Context(), search), f.close()))
		if track := search.track(); len(track.Entries) != 3 || len(track.Gaps) != 1 || track.Gaps[0].Cause != path+" is damaged" {
			t.Fatalf("octet %d: %d entries, and the gaps %v", i, len(track.Entries), track.Gaps)
		}
	}
	n := s.start("a")
	if _, err := n.Erase(t.Context(), engine, 0); err == nil || !strings.Contains(err.Error(), path+" is damaged, and may have the user's entries") {
		t.Errorf("an erasure gives %v", err)
	}
	testenv.Must(t, os.Remove(path))
	testenv.Value(n.Erase(t.Context(), engine, 0))
	s.expectStored(0)
}

func TestALogThatWasCutShortKeepsItsStart(t *testing.T) {
	s := filled(t)
	path := s.file("*" + logSuffix)
	// The cut is within the last write that had an entry.
	log, cut := growingFile{path: path}, int64(0)
	testenv.Must(t, log.read(func(contents []byte) error {
		if len(contents) > 8 {
			cut = log.size + frameHeader + 10
		}
		return nil
	}))
	testenv.Must(t, os.Truncate(path, cut))
	n := s.start("a")
	n.Record(position(engine, 5, 0, berlin))
	n.expect(engine, 1, 2, 3, 5)
	n.stop()
	s.start("a").expect(engine, 1, 2, 3, 5)
}

func TestACrashWhileSealingRepeatsNothing(t *testing.T) {
	s := filled(t)
	path := s.file("*" + logSuffix)
	log := testenv.Value(os.ReadFile(path))
	n := s.start("a")
	n.seal()
	n.kill()
	testenv.Must(t, os.WriteFile(path, log, 0o600))
	testenv.Must(t, os.WriteFile(s.file("*"+segmentSuffix)+unfinished, log, 0o600))
	s.start("a").expect(engine, 1, 2, 3, 4)
	if left := testenv.FilesWith(t, s.config.Store, log); left != nil {
		t.Errorf("left %v", left)
	}
}

func TestAFolderThatCouldMisleadIsNotUsed(t *testing.T) {
	for want, spoil := range map[string]func(*site) error{
		"it has 0 of 1 users":   func(s *site) error { return os.Truncate(s.file(usersFile), 12) },
		"state.json is damaged": func(s *site) error { return os.Truncate(s.file(stateFile), 12) },
		"state.json: no such":   func(s *site) error { return os.Remove(s.file(stateFile)) },
		"format version 2":      func(s *site) error { return os.WriteFile(s.file(stateFile), []byte(`{"format":2}`), 0o600) },
		"another process":       func(s *site) error { s.start("b").written(); return nil },
	} {
		s := filled(t)
		testenv.Must(t, spoil(s))
		n := s.start("a")
		n.Record(position(medic, 1, 0, berlin))
		if _, err := n.Find(t.Context(), iwf.Query{Target: medic, Limit: 9}, everything); !errors.Is(err, iwf.ErrUnavailable) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestWhatCannotBeWrittenShowsInAnswers(t *testing.T) {
	s := filled(t)
	n := s.start("a")
	n.written()
	log := s.file("*" + logSuffix)
	testenv.Must(t, os.Rename(log, log+".away"))
	n.Record(position(engine, 5, 0, berlin))
	if gaps := n.gaps(causeSpooled); len(gaps) != 1 {
		t.Errorf("the gaps are %v", gaps)
	}
	testenv.Must(t, os.Rename(log+".away", log))
	n.expect(engine, 1, 2, 3, 4, 5)
}

func FuzzBlock(f *testing.F) {
	f.Add(appendBlock(nil, []record{pack(new(position(engine, 1, 0, berlin))).record, {flags: hasStatus, status: 7}}))
	f.Fuzz(func(t *testing.T, block []byte) {
		records, _ := readBlock(nil, block)
		again, err := readBlock(nil, appendBlock(nil, records))
		if err != nil || !slices.Equal(again, records) {
			t.Errorf("%v became %v, %v", records, again, err)
		}
	})
}
