package manual

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
)

// Another module may import nothing from internal/, so this shows that the public packages are enough.
func TestTheCoresExampleRunsInAnotherModule(t *testing.T) {
	t.Parallel()
	const module = "github.com/tetra-iwf/tetra-iwf"
	dir := t.TempDir()
	// With our own requirements it needs no download.
	goMod := strings.Replace(read(t, "go.mod"), module, "example.org/outside", 1) +
		"\nrequire " + module + " v0.0.0\nreplace " + module + " => " + testenv.Root() + "\n"
	for name, text := range map[string]string{"go.mod": goMod, "go.sum": read(t, "go.sum"), "example_test.go": read(t, "iwf/example_test.go")} {
		testenv.Must(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}
	cmd := exec.CommandContext(t.Context(), "go", "test", "-v", "-count=1", ".")
	cmd.Dir = dir
	if out, err := cmd.CombinedOutput(); err != nil || !strings.Contains(string(out), "--- PASS: Example") {
		t.Errorf("%v\n%s", err, out)
	}
}
