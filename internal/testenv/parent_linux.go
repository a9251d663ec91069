package testenv

import (
	"os/exec"
	"syscall"
)

// DieWithParent keeps a test that panics or times out from leaving its programs behind.
func DieWithParent(cmd *exec.Cmd) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
}
