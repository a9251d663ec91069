package testenv

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"
)

// RedisRedial is a goroutine of the Redis client that sleeps on for a second after Close. A leak check must ignore it.
const RedisRedial = "github.com/redis/go-redis/v9/internal/pool.(*ConnPool).tryDial"

// Redis is a real redis-server on loopback, which ends with its test.
type Redis struct {
	// Addr is HOST:PORT, and stays the same across restarts.
	Addr string

	t       testing.TB
	dir     string
	args    []string
	process *exec.Cmd
}

// StartRedis starts a server that loses nothing when it is killed. Settings are lines
// of redis.conf, and override that.
func StartRedis(t testing.TB, settings ...string) *Redis {
	t.Helper()
	return startRedis(t, Program(t, "redis-server"), nil, slices.Concat(durable, settings))
}

var durable = []string{`save ""`, "appendonly yes", "appendfsync always", "repl-diskless-sync-delay 0"}

// StartOtherRedis is StartRedis with the program whose path is in an environment variable. Without it the test is skipped.
func StartOtherRedis(t testing.TB, variable string) *Redis {
	t.Helper()
	program := os.Getenv(variable)
	if program == "" {
		t.Skip(variable + " is not set")
	}
	return startRedis(t, program, nil, durable)
}

func startRedis(t testing.TB, program string, flags, settings []string) *Redis {
	t.Helper()
	logging.Disable()
	port := RedisPort(t)
	r := &Redis{Addr: "127.0.0.1:" + port, t: t, dir: t.TempDir()}
	file := filepath.Join(r.dir, "redis.conf")
	r.args = append([]string{program, file}, flags...)
	settings = append([]string{"bind 127.0.0.1", "port " + port, "dir " + strconv.Quote(r.dir), "logfile redis.log"}, settings...)
	if err := os.WriteFile(file, []byte(strings.Join(settings, "\n")+"\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(r.Kill)
	r.Start()
	return r
}

// URL is the store's URL for this server alone.
func (r *Redis) URL() string { return "redis://" + r.Addr + "/0" }

// Start starts the server again after Kill, on the files that it left.
func (r *Redis) Start() {
	r.t.Helper()
	process := exec.Command(r.args[0], r.args[1:]...)
	DieWithParent(process)
	if err := process.Start(); err != nil {
		r.t.Fatal(err)
	}
	r.process = process
	r.await("start", func() bool {
		_, err := r.try("PING")
		return err == nil || redis.IsAuthError(err)
	})
}

// Kill is kill -9. It does nothing to a server that is not running.
func (r *Redis) Kill() {
	if r.process != nil {
		_ = r.process.Process.Kill()
		_ = r.process.Wait() // It reports the signal.
		r.process = nil
	}
}

// Pause freezes the server with its connections open.
func (r *Redis) Pause() { r.signal(syscall.SIGSTOP) }

// Resume undoes Pause.
func (r *Redis) Resume() { r.signal(syscall.SIGCONT) }

func (r *Redis) signal(s syscall.Signal) {
	if err := r.process.Process.Signal(s); err != nil {
		r.t.Error(err)
	}
}

// Do runs a command that must work, and returns its reply as fmt.Sprint writes it.
func (r *Redis) Do(command ...string) string {
	r.t.Helper()
	reply, err := r.try(command...)
	// Each sentinel kills every client of a server whose role it changes.
	for again := 3; again > 0 && (errors.Is(err, syscall.ECONNRESET) || errors.Is(err, syscall.EPIPE) || errors.Is(err, io.EOF)); again-- {
		reply, err = r.try(command...)
	}
	if err != nil {
		r.t.Fatalf("%s on %s: %v", command[0], r.Addr, err)
	}
	return reply
}

// AddDocumentedUser adds a user with the rules that the manual gives it, and any others. Its password is NAME-password.
func (r *Redis) AddDocumentedUser(name string, more ...string) {
	r.t.Helper()
	manual := Value(os.ReadFile(filepath.Join(Root(), "docs", "cluster.md")))
	line := regexp.MustCompile(`(?m)^user ` + name + ` on >PASSWORD (.*)$`).FindSubmatch(manual)
	if line == nil {
		r.t.Fatal("docs/cluster.md has no user " + name)
	}
	r.Do(slices.Concat([]string{"ACL", "SETUSER", name, "reset", "on", ">" + name + "-password"}, strings.Fields(string(line[1])), more)...)
}

// Log returns what the server has logged, in all its runs.
func (r *Redis) Log() string {
	log, _ := os.ReadFile(filepath.Join(r.dir, "redis.log")) // There is none before it starts.
	return string(log)
}

func (r *Redis) try(command ...string) (string, error) {
	client := redis.NewClient(&redis.Options{Addr: r.Addr, Protocol: 2, MaxRetries: -1, DialerRetries: 1, DisableIdentity: true})
	defer client.Close()
	args := make([]any, len(command))
	for i, word := range command {
		args[i] = word
	}
	reply, err := client.Do(context.Background(), args...).Result()
	return fmt.Sprint(reply), err
}

// says reports whether the reply to a command holds some text.
func (r *Redis) says(text string, command ...string) bool {
	reply, err := r.try(command...)
	return err == nil && strings.Contains(reply, text)
}

func (r *Redis) await(what string, done func() bool) {
	r.t.Helper()
	for deadline := time.Now().Add(90 * time.Second); !done(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			r.t.Fatalf("Redis on %s did not %s:\n%s", r.Addr, what, r.Log())
		}
	}
}

func (r *Redis) hostAndPort() string { return strings.Replace(r.Addr, ":", " ", 1) }
