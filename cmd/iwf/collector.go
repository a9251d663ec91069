package main

import (
	"context"
	"os"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

// The heap may grow between collections by headroom, but within these percentages of what is live.
// Most of a large gateway's heap lives for ever, so Go's default of 100 would double it for little gain.
const (
	headroom                  = 48 << 20
	leastPercent, mostPercent = 8, 40
)

// tuneCollector sets the garbage collector's pace until ctx ends, unless the environment has.
func tuneCollector(ctx context.Context) {
	if os.Getenv("GOGC") != "" {
		return
	}
	ticker := time.NewTicker(time.Second / 4)
	defer ticker.Stop()
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	for set := 0; ctx.Err() == nil; <-ticker.C {
		metrics.Read(live)
		if percent := gcPercent(live[0].Value.Uint64()); percent != set {
			debug.SetGCPercent(percent)
			set = percent
		}
	}
}

func gcPercent(live uint64) int {
	return int(min(max(100*headroom/max(live, 1), leastPercent), mostPercent))
}
