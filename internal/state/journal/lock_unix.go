//go:build unix

package journal

import (
	"os"
	"syscall"
)

// lock fails if another journal holds the file. The lock ends with its process.
func lock(f *os.File) error { return syscall.Flock(int(f.Fd()), syscall.LOCK_EX|syscall.LOCK_NB) }
