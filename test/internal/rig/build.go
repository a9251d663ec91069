package rig

import (
	"context"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"sync"
	"syscall"

	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
)

// Build returns the path of the binary, built from the checkout. It has the
// race detector if the caller has. Test packages share it, in bin/.
var Build = sync.OnceValues(func() (string, error) {
	root, args := testenv.Root(), []string{"build", "-buildvcs=false"}
	binary := filepath.Join(root, "bin", "test", "iwf")
	if info, ok := debug.ReadBuildInfo(); ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		binary, args = binary+"-race", append(args, "-race")
	}
	if err := os.MkdirAll(filepath.Dir(binary), 0o750); err != nil {
		return "", err
	}
	lock, err := os.Create(binary + ".lock")
	if err != nil {
		return "", err
	}
	defer lock.Close()
	if err := syscall.Flock(int(lock.Fd()), syscall.LOCK_EX); err != nil {
		return "", err
	}
	cmd := exec.CommandContext(context.Background(), "go", append(args, "-o", binary, "./cmd/iwf")...)
	cmd.Dir = root
	if out, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("go build: %w\n%s", err, out)
	}
	return binary, listSource(root)
})

// listSource makes go test's cache depend on the binary's source, of which it would know nothing.
func listSource(root string) error {
	return filepath.WalkDir(root, func(_ string, d fs.DirEntry, err error) error {
		if err == nil && d.IsDir() && slices.Contains([]string{".git", "bin", "node_modules"}, d.Name()) {
			return fs.SkipDir
		}
		return nil
	})
}
