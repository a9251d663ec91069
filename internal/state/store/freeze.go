//go:build !slim

package store

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// frozenAfter is the gap in this process's running that counts as a freeze. It is
// also how long after one the requests that waited in its sockets take to drain.
const frozenAfter = 2 * time.Second

var errFrozen = fmt.Errorf("%w: the node was frozen a moment ago, and the change may be out of date", iwf.ErrUnavailable)

// freezes notices that the process has stood still. Whoever asked for a change meanwhile
// may have given up and made a newer one at another node, which the old must not undo.
type freezes struct {
	mu          sync.Mutex
	ran, thawed time.Time
}

func (f *freezes) watch(ctx context.Context) {
	ticker := time.NewTicker(frozenAfter / 8)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			f.look()
		}
	}
}

// look notes that the process runs, and reports whether it was frozen just now.
func (f *freezes) look() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	now := time.Now()
	if !f.ran.IsZero() && now.Sub(f.ran) > frozenAfter {
		f.thawed = now
	}
	f.ran = now
	return now.Sub(f.thawed) < frozenAfter
}
