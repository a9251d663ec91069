package testenv

import (
	"os"
	"path/filepath"
	"testing"
)

// NodeWith returns the path of Node.js, for a script that imports a package which npm ci installs in the test's folder.
func NodeWith(t testing.TB, pkg string) string {
	t.Helper()
	if _, err := os.Stat(filepath.Join("node_modules", pkg)); err != nil {
		missing(t, pkg+" is not installed: run npm ci")
	}
	return Program(t, "node")
}
