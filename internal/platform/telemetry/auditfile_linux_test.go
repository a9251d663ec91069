package telemetry

import (
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
)

// A limit on the size of files has the kernel take part of a write, as a full disk does.
func TestAFullDiskTearsNoLine(t *testing.T) {
	const filled = 1 << 20 // beyond what the test runner's own files reach
	path := filepath.Join(t.TempDir(), "audit")
	testenv.Must(t, os.WriteFile(path, []byte(strings.Repeat(" ", filled)+"{}\n"), 0o600))
	logs, stderr := openLogs(t, Config{Audit: path})
	var usual syscall.Rlimit
	testenv.Must(t, syscall.Getrlimit(syscall.RLIMIT_FSIZE, &usual))
	testenv.Must(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Cur: filled + 100, Max: usual.Max}))
	logs.Audit.Info("fits")
	logs.Audit.Info("too much", "target", strings.Repeat("x", 100))
	testenv.Must(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &usual))
	logs.Audit.Info("room again")

	lines := auditLines(t, string(testenv.Value(os.ReadFile(path))))
	if len(lines) != 3 || lines[1].Audit != "fits" || lines[2].Audit != "room again" {
		t.Errorf("the file has %+v", lines)
	}
	if got := stderr.String(); !strings.Contains(got, `"audit":"too much"`) || !strings.Contains(got, "written again") {
		t.Errorf("standard error has %s", got)
	}
}

func TestALineThatWasTornBeforeSpoilsNoOther(t *testing.T) {
	const torn = `{"audit":"loc`
	path := filepath.Join(t.TempDir(), "audit")
	testenv.Must(t, os.WriteFile(path, []byte(torn), 0o600))
	logs, _ := openLogs(t, Config{Audit: path})
	logs.Audit.Info("first")
	logs.Audit.Info("second")
	rest, kept := strings.CutPrefix(string(testenv.Value(os.ReadFile(path))), torn+"\n")
	if !kept || len(auditLines(t, rest)) != 2 {
		t.Errorf("the file has %s", rest)
	}
}
