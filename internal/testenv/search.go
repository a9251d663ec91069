package testenv

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"testing"
)

// FilesWith returns the files under a folder, by their paths from there, that have one of the needles.
func FilesWith(t testing.TB, folder string, needles ...[]byte) (found []string) {
	t.Helper()
	Must(t, filepath.WalkDir(folder, func(path string, entry fs.DirEntry, err error) error {
		var data []byte
		if err == nil && entry.Type().IsRegular() {
			data, err = os.ReadFile(path)
		}
		if slices.ContainsFunc(needles, func(needle []byte) bool { return bytes.Contains(data, needle) }) {
			found = append(found, Value(filepath.Rel(folder, path)))
		}
		if errors.Is(err, fs.ErrNotExist) && path != folder { // a running program has just removed it
			return nil
		}
		return err
	}))
	return found
}
