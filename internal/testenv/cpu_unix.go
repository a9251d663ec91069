//go:build unix

package testenv

import (
	"syscall"
	"time"
)

// CPUTime returns what this process has used, which other work on the machine changes less than the clock's time.
func CPUTime() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // it fails only for a bad argument
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}
