package history

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// A folder has these files. Users' names sort after all that refers to them, so
// a copy that goes by name is whole even while the gateway runs.
const (
	// segmentSuffix and logSuffix follow a number. The one log has the latest entries as they
	// came: a frame for each batch, with its run's Through in 8 octets and then a block.
	segmentSuffix, logSuffix = ".segment", ".log"
	// stateFile has the state in JSON.
	stateFile = "state.json"
	// usersFile has frames of names, each after its length. A user's number is their place there.
	usersFile = "users"
)

const (
	folderFormat = 1
	// segmentRecords is the size at which the log becomes a segment. It bounds the memory that
	// the log's entries take, and a query reads a block or two of each segment in its time.
	segmentRecords = 1 << 19
)

// state is all that a folder keeps besides entries. Its slices and map are replaced, and never changed.
type state struct {
	Format int              `json:"format"`
	Holds  []Hold           `json:"holds,omitempty"`
	Erased map[string]int64 `json:"erased,omitempty"`
	Gaps   []iwf.Gap        `json:"gaps,omitempty"`
	Runs   []run            `json:"runs,omitempty"`
}

// segment is what is in memory of one.
type segment struct {
	number int64
	span
}

// view is a folder at one moment. Its slices are only added to or replaced, so a copy can be read without a lock.
type view struct {
	state
	names    []string
	segments []segment
	// latest are the entries of the log, which has the number next.
	latest []record
	next   int64
}

// folder is the embedded store.
type folder struct {
	path string
	keep time.Duration
	lock *os.File

	// Locks are taken in this order. tidying is held while segments are replaced or removed, or holds change.
	tidying sync.Mutex
	swept   map[int64]int64

	// writing is held for each change of the view, and guards the fields down to mu.
	writing    sync.Mutex
	log, users growingFile
	logBegan   time.Time
	// savedNames are those in the file, and savedGaps is the last batch whose gaps are in the state.
	savedNames int
	savedGaps  int64
	scratch    []record
	closed     bool

	mu      sync.RWMutex
	view    view
	numbers map[string]uint32
}

func (f *folder) pathOf(number int64, suffix string) string {
	return filepath.Join(f.path, fmt.Sprintf("%010d%s", number, suffix))
}

func (f *folder) look() view {
	f.mu.RLock()
	defer f.mu.RUnlock()
	return f.view
}

func (f *folder) numberOf(name string) (number uint32, known bool) {
	f.mu.RLock()
	defer f.mu.RUnlock()
	number, known = f.numbers[name]
	return number, known
}

// show changes the view, with writing held.
func (f *folder) show(change func(*view)) {
	f.mu.Lock()
	defer f.mu.Unlock()
	change(&f.view)
}

func (f *folder) rulesOf(s state) rules { return rules{s.Holds, s.Erased, cutoffOf(f.keep)} }

// change calls do with writing held.
func (f *folder) change(do func() error) error {
	f.writing.Lock()
	defer f.writing.Unlock()
	if f.closed {
		return os.ErrClosed
	}
	return do()
}

// saveState stores a changed state and then shows it, with writing held.
func (f *folder) saveState(change func(*state)) error {
	s := f.view.state
	change(&s)
	err := replaceFile(filepath.Join(f.path, stateFile), func(w io.Writer) error { return json.NewEncoder(w).Encode(s) })
	if err == nil {
		f.show(func(v *view) { v.state = s })
	}
	return err
}

func (f *folder) write(_ context.Context, b *batch) error {
	return f.change(func() error {
		if err := f.sealIfDue(); err != nil {
			return err
		}
		if err := f.saveRunAndGaps(b); err != nil {
			return err
		}
		records := f.admit(b.entries)
		if err := f.saveNames(); err != nil {
			return err
		}
		err := f.log.add(func(frame []byte) []byte {
			return appendBlock(le.AppendUint64(frame, uint64(b.run.Through.UnixMilli())), records)
		})
		if err == nil {
			f.show(func(v *view) { v.addLogged(records, b.run.Through) })
		}
		return err
	})
}

func (v *view) addLogged(records []record, through time.Time) {
	v.latest = append(v.latest, records...)
	if last := len(v.Runs) - 1; last >= 0 && through.After(v.Runs[last].Through) {
		v.Runs = slices.Clone(v.Runs)
		v.Runs[last].Through = through
	}
}

func (f *folder) saveRunAndGaps(b *batch) error {
	if b.number == f.savedGaps || b.number > 1 && b.gaps == nil {
		return nil
	}
	err := f.saveState(func(s *state) {
		if b.number == 1 {
			s.Runs = append(slices.Clip(s.Runs), run{Node: b.run.Node, Began: b.run.Began, Through: b.run.Began})
		}
		s.Gaps = append(slices.Clip(s.Gaps), b.gaps...)
	})
	if err == nil {
		f.savedGaps = b.number
	}
	return err
}

// admit returns the entries that the rules keep, with their users' numbers.
func (f *folder) admit(entries []entry) []record {
	rules := f.rulesOf(f.view.state)
	f.scratch = f.scratch[:0]
	for i := range entries {
		e := &entries[i]
		if !rules.keeps(e.name, &e.record) {
			continue
		}
		number, known := f.numbers[e.name]
		if !known {
			number = uint32(len(f.view.names))
			f.show(func(v *view) { v.names, f.numbers[e.name] = append(v.names, e.name), number })
		}
		f.scratch = append(f.scratch, e.record)
		f.scratch[len(f.scratch)-1].user = number
	}
	return f.scratch
}

func (f *folder) saveNames() error {
	names := f.view.names[f.savedNames:]
	if len(names) == 0 {
		return nil
	}
	err := f.users.add(func(b []byte) []byte {
		for _, name := range names {
			b = append(binary.AppendVarint(b, int64(len(name))), name...)
		}
		return b
	})
	if err == nil {
		f.savedNames += len(names)
	}
	return err
}

func (f *folder) sealIfDue() error {
	if len(f.view.latest) < segmentRecords && time.Since(f.logBegan) < min(graceOf(f.keep), time.Hour) {
		return nil
	}
	return f.seal()
}

// seal makes the log a segment, with writing held. A crash at any point leaves the one, or both.
func (f *folder) seal() error {
	// The log is all that has how far the run has come.
	if err := f.saveState(func(*state) {}); err != nil {
		return err
	}
	latest, sealed := f.view.latest, segment{number: f.view.next}
	if len(latest) > 0 {
		var err error
		if sealed.span, err = writeSegment(f.pathOf(sealed.number, segmentSuffix), func(w *segmentWriter) error { addByUser(w, latest); return nil }); err != nil {
			return err
		}
	}
	if err := os.Remove(f.log.path); err != nil && !errors.Is(err, os.ErrNotExist) {
		// Or entries that are added to the log would be lost at the next start.
		return errors.Join(err, os.Remove(f.pathOf(sealed.number, segmentSuffix)))
	}
	if len(latest) > 0 {
		f.show(func(v *view) {
			v.segments, v.latest, v.next = append(v.segments, sealed), make([]record, 0, len(latest)+len(latest)/8), v.next+1
		})
	}
	f.log.path, f.log.size, f.logBegan = f.pathOf(f.view.next, logSuffix), 0, time.Now()
	return nil
}

// addByUser keeps each user's records in the order in which they came.
func addByUser(w *segmentWriter, records []record) {
	order := make([]uint64, len(records))
	for i := range records {
		order[i] = uint64(records[i].user)<<32 | uint64(i)
	}
	slices.Sort(order)
	block := make([]record, 0, blockRecords)
	for some := range slices.Chunk(order, blockRecords) {
		block = block[:0]
		for _, key := range some {
			block = append(block, records[uint32(key)])
		}
		w.add(block)
	}
}

func (f *folder) find(ctx context.Context, s *search) error {
	user, known := f.numberOf(s.name)
	v := f.look()
	s.rules, s.runs = f.rulesOf(v.state), v.Runs
	s.gaps = slices.Concat(s.gaps, v.Gaps, gapsBetween(v.Runs, false, time.Now()))
	if s.name != "" && !known {
		return nil
	}
	offer := func(records []record, order int64) {
		for i := range records {
			if r := &records[i]; (s.name == "" || r.user == user) && s.picks(r) {
				s.offer(v.names[r.user], r, order+int64(i))
			}
		}
	}
	offer(v.latest, v.next<<32)
	segments := slices.All(v.segments)
	if s.Latest {
		segments = slices.Backward(v.segments)
	}
	var r segmentReader
	for _, seg := range segments {
		if !s.window.overlaps(seg.span) {
			continue
		}
		// What cannot be read must not keep the rest from being shown.
		damage, path := never, f.pathOf(seg.number, segmentSuffix)
		err := r.with(path, func() (failure error) {
			for i, place := range r.index {
				if !s.window.overlaps(place.span) || s.name != "" && !place.mayHave(user) {
					continue
				}
				records, err := r.block(place)
				if err != nil {
					damage, failure = damage.join(place.span), err
				}
				offer(records, seg.number<<32+int64(i)*blockRecords)
			}
			return failure
		})
		if err != nil && slices.ContainsFunc(f.look().segments, func(o segment) bool { return o.number == seg.number }) {
			if damage == never {
				damage = seg.span
			}
			s.gaps = append(s.gaps, iwf.Gap{From: time.UnixMilli(damage.oldest), To: time.UnixMilli(damage.newest), Cause: unreadable(path, err).Error()})
		}
		if ctx.Err() != nil {
			return ctx.Err()
		}
	}
	return nil
}

// unreadable gives an error the file's name, unless it has that.
func unreadable(path string, err error) error {
	if errors.Is(err, errDamaged) {
		return fmt.Errorf("%s %w", path, err)
	}
	return err
}

func (f *folder) close() error {
	f.tidying.Lock()
	defer f.tidying.Unlock()
	return f.change(func() error {
		f.closed = true
		return f.lock.Close()
	})
}
