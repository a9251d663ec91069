//go:build !linux

package testenv

import "os/exec"

// DieWithParent does nothing: only Linux has the means.
func DieWithParent(*exec.Cmd) {}
