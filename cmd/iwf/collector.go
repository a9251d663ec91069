package main

import (
	"os"
	"runtime/debug"
)

// gcPercent is how far the heap may grow between collections. Most of a large
// gateway's heap lives for ever, so Go's default of 100 would double it for little gain.
const gcPercent = 40

// tuneCollector sets the garbage collector's pace, unless the environment has.
func tuneCollector() {
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(gcPercent)
	}
}
