//go:build unix

package history

import (
	"os"
	"syscall"
)

// lock fails if another gateway has the folder. The lock ends with its process.
func lock(folder *os.File) error {
	return syscall.Flock(int(folder.Fd()), syscall.LOCK_EX|syscall.LOCK_NB)
}
