package iwf

import (
	"time"

	"github.com/tetra-iwf/tetra-iwf/iwf/internal/timers"
)

// instant is a moment on the monotonic clock. Zero is long ago.
type instant = timers.Instant

const never = timers.Never

type clock struct{ began, epoch time.Time }

func newClock() clock {
	now := time.Now()
	return clock{now, now.Add(-10 * 365 * 24 * time.Hour)}
}

func (c clock) now() instant { return time.Since(c.epoch) }

func seconds(n uint32) time.Duration { return time.Duration(n) * time.Second }
