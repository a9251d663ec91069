package history

import (
	"slices"
	"sync"
	"time"

	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// batchLimit is the most entries in one write.
const batchLimit = 1 << 16

// batch is one write. It does not change once it is cut, so a store can tell by its number that it has it already.
type batch struct {
	number  int64
	entries []entry
	gaps    []iwf.Gap
	// run is how far the process has come with this batch.
	run run
}

// spool holds entries until the store has them. When it is full, new ones are lost and make a gap.
// Emergencies have a tenth more room.
type spool struct {
	limit int
	// begun is told of the first entry of each batch.
	begun chan struct{}

	mu sync.Mutex
	// cut are the batches that wait, oldest first, and filling is the next.
	cut     []*batch
	filling batch
	// spare is the memory of a batch that was written.
	spare   []entry
	waiting int
	// through is the time up to which all is written.
	through       time.Time
	written, lost uint64
}

func newSpool(limit int, node string) *spool {
	now := time.Now()
	return &spool{limit: limit, begun: make(chan struct{}, 1), filling: batch{number: 1, run: run{Node: node, Began: now}}, through: now}
}

func (s *spool) add(e *entry) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.waiting >= s.limit && (!e.flags.has(emergency) || s.waiting > s.limit+s.limit/10) {
		s.lose(time.UnixMilli(e.time))
		return
	}
	s.filling.entries = append(s.filling.entries, *e)
	s.waiting++
	if len(s.filling.entries) == 1 {
		select {
		case s.begun <- struct{}{}:
		default:
		}
	}
	if len(s.filling.entries) == batchLimit {
		s.cutBatch(false)
	}
}

func (s *spool) lose(at time.Time) {
	if s.filling.gaps == nil {
		s.filling.gaps = []iwf.Gap{{From: at, To: at, Cause: causeFull}}
	}
	gap := &s.filling.gaps[0]
	if at.Before(gap.From) {
		gap.From = at
	} else if at.After(gap.To) {
		gap.To = at
	}
	gap.Lost++
	s.lost++
}

func (s *spool) cutBatch(last bool) {
	b := s.filling
	s.filling, s.spare = batch{number: b.number + 1, entries: s.spare, run: b.run}, nil
	b.run.Through, b.run.Closed = time.Now(), last
	s.cut = append(s.cut, &b)
}

// next returns the oldest batch, and whether all that has been added is in it. It cuts one only
// if none waits, so that an outage does not leave a batch for each second.
func (s *spool) next(last bool) (b *batch, all bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.cut) == 0 {
		s.cutBatch(last)
		all = true
	}
	return s.cut[0], all
}

// done forgets the oldest batch, which the store has.
func (s *spool) done() {
	s.mu.Lock()
	defer s.mu.Unlock()
	b := s.cut[0]
	s.cut, s.spare, s.through = slices.Delete(s.cut, 0, 1), b.entries[:0], b.run.Through
	s.waiting -= len(b.entries)
	s.written += uint64(len(b.entries))
}

// due reports whether there is anything to write, or it is time to say that there is nothing.
func (s *spool) due() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.waiting > 0 || len(s.cut) > 0 || s.filling.gaps != nil || time.Since(s.through) >= beat
}

// gaps returns what the store does not know of yet.
func (s *spool) gaps() (gaps []iwf.Gap) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.waiting > 0 {
		gaps = append(gaps, iwf.Gap{From: s.through, To: time.Now(), Cause: causeSpooled})
	}
	for _, b := range s.cut {
		gaps = append(gaps, b.gaps...)
	}
	return append(gaps, s.filling.gaps...)
}

func (s *spool) counts() (waiting int, written, lost uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.waiting, s.written, s.lost
}
