package journal

import (
	"context"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// scrubPatience is many times what a store that works takes to get an entry.
const scrubPatience = 7 * time.Second

// Scrub is part of iwf.Scrubber. It waits until the entries that the file has now are dropped, and then leaves nothing of them in it.
func (j *File) Scrub(ctx context.Context) error {
	if entries := j.Entries(); len(entries) > 0 {
		last := &entries[len(entries)-1][:1][0]
		isLast := func(entry []byte) bool { return &entry[:1][0] == last }
		for end := time.Now().Add(scrubPatience); slices.ContainsFunc(j.Entries(), isLast); time.Sleep(20 * time.Millisecond) {
			if ctx.Err() != nil || time.Now().After(end) {
				return fmt.Errorf("%w: the journal has emergencies that the store does not have yet", iwf.ErrUnavailable)
			}
		}
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.file == nil {
		return os.ErrClosed
	}
	live := 0
	for _, entry := range j.entries {
		live += len(entry) + 1
	}
	if live == j.size {
		return nil
	}
	return j.rewrite()
}
