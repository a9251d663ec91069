// Package testenv finds what tests need from outside the project. Where it is
// absent the test is skipped, or fails if CI=true.
package testenv

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// Program returns the path of an outside program.
func Program(t testing.TB, name string) string {
	t.Helper()
	for _, candidate := range []string{name, "/usr/sbin/" + name} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path
		}
	}
	missing(t, name+" is not installed")
	return ""
}

// Root returns the folder that holds go.mod.
func Root() string { return root }

// root is found before a test can change directory, and not from the source's path, which -trimpath hides.
var root = func() string {
	start, _ := os.Getwd()
	for dir := start; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir
		}
	}
	return start
}()

// Shared returns the path of a specification, schema or sample. These belong to
// their publishers, and are kept in a folder named shared beside the checkout.
// Without that folder a sample has a stand-in, except in CI.
func Shared(t testing.TB, name string) string {
	t.Helper()
	path := filepath.Join(Root(), "..", "shared", name)
	if _, err := os.Stat(path); err != nil {
		if standIn := StandIn(t, name); standIn != "" && os.Getenv("CI") != "true" {
			return standIn
		}
		missing(t, "../shared/"+name+" is not there")
	}
	return path
}

func missing(t testing.TB, what string) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatal(what + ", and CI=true")
	}
	t.Skip(what)
}
