package iwf

import (
	"context"
	"encoding/json"
	"sync/atomic"
	"time"
)

// Journal is a local log of the emergencies that the Store may not have yet. It is written
// before anything else is done with one, and so covers a kill and an outage of the Store.
type Journal interface {
	// Append returns once the entry would outlive the process. It must not wait
	// for a disk. An entry has no line feed.
	Append(entry []byte) error
	// Entries returns all that have not been dropped, by this process or an earlier one, oldest first.
	Entries() [][]byte
	// Drop forgets the oldest n entries.
	Drop(n int) error
}

// journalTick is how often the journal is rid of what the store has.
const journalTick = time.Second

// journaler writes the Journal, replays what an earlier process left there, and trims it.
type journaler struct {
	g       *Gateway
	journal Journal
	// entries counts those in the journal.
	entries atomic.Int64
	failing atomic.Bool
	// left are the earlier process's messages that no owner has taken yet.
	left []task
}

func (j *journaler) init(g *Gateway, journal Journal) {
	j.g, j.journal = g, journal
	if journal == nil {
		return
	}
	for _, entry := range journal.Entries() {
		j.entries.Add(1)
		var m Message
		if err := json.Unmarshal(entry, &m); err != nil {
			g.log.Error("skipping an entry of the journal", "error", err)
			continue
		}
		j.left = append(j.left, task{Op: taskReplay, ISSI: m.ISSI, Message: &m})
	}
}

func (j *journaler) append(m Message) {
	if j.journal == nil {
		return
	}
	m.Report.normalize()
	m.Answer, m.Restriction, m.WantsAck, m.Backlog = nil, nil, false, 0
	entry, err := json.Marshal(m)
	if err == nil {
		err = j.journal.Append(entry)
	}
	if err == nil {
		j.entries.Add(1)
	}
	failed := j.failing.Swap(err != nil)
	if err != nil && !failed {
		j.g.log.Error("the journal fails: a kill may lose an emergency", "error", err)
	}
}

// replay gives what was left to its owners, in order for each partition. One that has a message already ignores it.
func (j *journaler) replay(ctx context.Context) {
	var failed uint64
	left := j.left[:0]
	for _, t := range j.left {
		bit := uint64(1) << PartitionOf(t.ISSI)
		if failed&bit == 0 {
			if _, err := j.g.router.at(ctx, t); err == nil {
				continue
			}
		}
		failed, left = failed|bit, append(left, t)
	}
	j.left = left
}

func (j *journaler) run() {
	// An entry is appended before its message is handled, so only those of a tick ago are trusted to be.
	var handled int64
	j.g.every(journalTick, func() {
		j.replay(j.g.life)
		if handled > 0 && len(j.left) == 0 {
			j.trim(handled)
		}
		handled = j.entries.Load()
	})
}

// trim drops n entries, if all that has been received is in the store.
func (j *journaler) trim(n int64) {
	ctx, cancel := context.WithTimeout(j.g.life, saveTimeout)
	defer cancel()
	err := j.g.syncCluster(ctx)
	if err == nil {
		err = j.g.saver.flush(ctx)
	}
	if err == nil {
		j.drop(n)
	}
}

func (j *journaler) drop(n int64) {
	j.entries.Add(-n)
	if err := j.journal.Drop(int(n)); err != nil {
		j.g.log.Warn("the journal keeps what is stored", "error", err)
	}
}

// close drops n entries that the last write has stored, or their owners have.
func (j *journaler) close(ctx context.Context, n int64) {
	if len(j.left) > 0 {
		return
	}
	if j.g.cluster != nil {
		ctx, cancel := context.WithTimeout(ctx, journalTick)
		defer cancel()
		if err := j.g.cluster.Sync(ctx); err != nil {
			return
		}
	}
	j.drop(n)
}
