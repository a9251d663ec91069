package rig

import (
	"bytes"
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
)

// quickExit spares each process the second that the race detector sleeps at its end.
const quickExit = "GORACE=atexit_sleep_ms=0"

// Binary returns the path of the built binary.
func Binary(t testing.TB) string {
	t.Helper()
	binary, err := Build()
	if err != nil {
		t.Fatal(err)
	}
	return binary
}

// Gateway is iwf serve in a test. It is killed at the test's end, and a data race in it fails the test.
type Gateway struct {
	*Server
	// ConfigFile is in a folder of its own, with the embedded store.
	ConfigFile string

	t   testing.TB
	env []string
}

// Serve starts a gateway. Where config has no store, emergencies, admin or http key, the
// gateway gets an embedded store, a journal beside it, and free ports. Its log level must let info through.
func Serve(t testing.TB, config string, env ...string) *Gateway {
	t.Helper()
	g := &Gateway{ConfigFile: filepath.Join(t.TempDir(), "iwf.yaml"), t: t, env: append([]string{quickExit}, env...)}
	g.Configure(config)
	g.Start()
	return g
}

// Configure writes the configuration file, for the next Start or SIGHUP.
func (g *Gateway) Configure(config string) {
	g.t.Helper()
	for _, key := range [][2]string{
		{"store", filepath.Join(filepath.Dir(g.ConfigFile), "iwf.db")},
		{"emergencies", "{journal: '" + filepath.Dir(g.ConfigFile) + "'}"},
		{"admin", "{listen: '127.0.0.1:0'}"},
		{"http", "{listen: '127.0.0.1:0'}"},
	} {
		if !regexp.MustCompile(`(?m)^` + key[0] + `:`).MatchString(config) {
			config += "\n" + key[0] + ": " + key[1] + "\n"
		}
	}
	if err := os.WriteFile(g.ConfigFile, []byte(config), 0o600); err != nil {
		g.t.Fatal(err)
	}
}

// Start runs the gateway again after Kill or Stop. A port given as 0 changes.
func (g *Gateway) Start() {
	g.t.Helper()
	server, err := StartServer(Binary(g.t), g.ConfigFile, Patience, g.env...)
	if err != nil {
		g.t.Fatal(err)
	}
	g.Server = server
	g.t.Cleanup(func() {
		server.Kill()
		log := server.Log()
		if at := strings.Index(log, "WARNING: DATA RACE"); at >= 0 {
			g.t.Errorf("in the gateway:\n%s", log[at:min(at+8<<10, len(log))])
		} else if g.t.Failed() {
			g.t.Logf("the end of the gateway's log:\n%s", log[max(0, len(log)-6<<10):])
		}
	})
}

// AwaitLog returns the first line of the log that matches pattern, once there is one.
func (g *Gateway) AwaitLog(pattern string) string {
	g.t.Helper()
	line, err := g.AwaitLine(pattern, Patience)
	if err != nil {
		g.t.Fatal(err)
	}
	return line
}

// Try runs a command of the command line against this gateway.
func (g *Gateway) Try(args ...string) Result {
	g.t.Helper()
	return Run(g.t, "", append(args, "--admin", g.Admin)...)
}

// Do is Try for a command that must succeed, and returns its output.
func (g *Gateway) Do(args ...string) string {
	g.t.Helper()
	r := g.Try(args...)
	if r.Status != 0 {
		g.t.Fatalf("iwf %s: status %d: %s", strings.Join(args, " "), r.Status, r.Stderr)
	}
	return r.Stdout
}

// Result is what a command printed, and its exit status.
type Result struct {
	Stdout, Stderr string
	Status         int
}

// Run runs the binary to its end.
func Run(t testing.TB, stdin string, args ...string) Result {
	t.Helper()
	binary := Binary(t)
	ctx, cancel := context.WithTimeout(t.Context(), 5*Patience)
	defer cancel()
	var stdout, stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, binary, args...)
	cmd.Env, cmd.Stdin, cmd.Stdout, cmd.Stderr = append(os.Environ(), quickExit), strings.NewReader(stdin), &stdout, &stderr
	testenv.DieWithParent(cmd)
	if err := cmd.Run(); err != nil && (cmd.ProcessState == nil || ctx.Err() != nil) {
		t.Fatalf("iwf %s: %v\n%s%s", strings.Join(args, " "), err, &stdout, &stderr)
	}
	return Result{stdout.String(), stderr.String(), cmd.ProcessState.ExitCode()}
}

// Eventually waits until done reports true, and fails the test if it never does.
func Eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(Patience); !done(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("waited %v for %s", Patience, what)
		}
	}
}
