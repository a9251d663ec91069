package deploy

import (
	"io"
	"net/http"
	"os"
	"path/filepath"
	"testing"

	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/test/internal/rig"
)

const token = "a-token-for-the-deploy-tests"

// path returns where a file of deploy/ is.
func path(name string) string { return filepath.Join(testenv.Root(), "deploy", name) }

func read(t *testing.T, name string) string {
	t.Helper()
	data, err := os.ReadFile(path(name))
	testenv.Must(t, err)
	return string(data)
}

// write returns the path of a new file.
func write(t *testing.T, text string) string {
	t.Helper()
	file := filepath.Join(t.TempDir(), "file")
	testenv.Must(t, os.WriteFile(file, []byte(text), 0o600))
	return file
}

// spawn runs the binary until the test ends.
func spawn(t *testing.T, args ...string) {
	t.Helper()
	p, err := rig.Spawn(nil, rig.Binary(t), args...)
	testenv.Must(t, err)
	t.Cleanup(p.Kill)
}

// get sends no credentials if bearer is empty.
func get(t *testing.T, client *http.Client, url, bearer string) (status int, body string) {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, url, nil)
	testenv.Must(t, err)
	if bearer != "" {
		request.Header.Set("Authorization", "Bearer "+bearer)
	}
	response, err := client.Do(request)
	testenv.Must(t, err)
	defer response.Body.Close()
	data, err := io.ReadAll(response.Body)
	testenv.Must(t, err)
	return response.StatusCode, string(data)
}
