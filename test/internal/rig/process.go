// Package rig runs the built binary for black-box tests and the benchmark.
package rig

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
)

const (
	// Patience is how long the rig waits for anything. It is long, for the sake of loaded machines.
	Patience = time.Minute
	// maxLog is how much of a process's output is kept: the latest.
	maxLog = 8 << 20
)

// Process is a running program whose output is kept. It ends with the one that started it.
type Process struct {
	cmd  *exec.Cmd
	done chan struct{}
	err  error

	mu  sync.Mutex
	log []byte
}

// Spawn starts a program, with env added to its environment.
func Spawn(env []string, program string, args ...string) (*Process, error) {
	p := &Process{cmd: exec.CommandContext(context.Background(), program, args...), done: make(chan struct{})}
	p.cmd.Env, p.cmd.Stdout, p.cmd.Stderr = append(os.Environ(), env...), p, p
	p.cmd.WaitDelay = time.Second
	testenv.DieWithParent(p.cmd)
	if err := p.cmd.Start(); err != nil {
		return nil, err
	}
	go func() {
		p.err = p.cmd.Wait()
		close(p.done)
	}()
	return p, nil
}

func (p *Process) Write(b []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.log = append(p.log, b...)
	if len(p.log) > maxLog {
		p.log = bytes.Clone(p.log[len(p.log)-maxLog/2:])
	}
	return len(b), nil
}

// Log returns what the process has written to its standard output and error.
func (p *Process) Log() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return string(p.log)
}

// AwaitLine returns the first whole line of output that matches pattern.
func (p *Process) AwaitLine(pattern string, patience time.Duration) (string, error) {
	line := regexp.MustCompile(`(?m)^.*(?:` + pattern + `).*\n`)
	deadline, ended := time.After(patience), false
	for {
		if found := line.FindString(p.Log()); found != "" {
			return strings.TrimSpace(found), nil
		} else if ended {
			return "", fmt.Errorf("%s ended without printing %q:\n%s", p.cmd.Path, pattern, p.Log())
		}
		select {
		case <-p.done:
			ended = true
		case <-deadline:
			return "", fmt.Errorf("%s did not print %q in %v:\n%s", p.cmd.Path, pattern, patience, p.Log())
		case <-time.After(10 * time.Millisecond):
		}
	}
}

// PID returns the process's ID.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Signal sends s, unless the process has ended.
func (p *Process) Signal(s os.Signal) { _ = p.cmd.Process.Signal(s) }

// Kill is kill -9, and waits for the end.
func (p *Process) Kill() {
	p.Signal(os.Kill)
	<-p.done
}

// Stop sends SIGTERM, and returns nil if the process then exits with status 0.
func (p *Process) Stop() error {
	p.Signal(syscall.SIGTERM)
	select {
	case <-p.done:
		return p.err
	case <-time.After(Patience):
		p.Kill()
		return errors.New("it did not exit on SIGTERM")
	}
}

// Server is a running iwf serve.
type Server struct {
	*Process
	// Admin and HTTP are HOST:PORT. SIP has one address, such as tcp://127.0.0.1:5060, for each SIP
	// listener in mc.listen, and MCHTTP for each of the others.
	Admin, HTTP string
	SIP, MCHTTP []string
}

// StartServer runs iwf serve, and waits until it logs that it is ready.
func StartServer(binary, configFile string, patience time.Duration, env ...string) (*Server, error) {
	p, err := Spawn(env, binary, "serve", "--config", configFile)
	if err != nil {
		return nil, err
	}
	line, err := p.AwaitLine(`msg=ready |"msg":"ready"`, patience)
	if err != nil {
		p.Kill()
		return nil, err
	}
	value := func(key string) string {
		if found := regexp.MustCompile(`[ "]` + key + `(?:="?|":")([^ "]*)`).FindStringSubmatch(line); found != nil {
			return found[1]
		}
		return "" // the first release has no mc_http
	}
	return &Server{Process: p, Admin: value("admin"), HTTP: value("http"), SIP: strings.Split(value("sip"), ","), MCHTTP: strings.Split(value("mc_http"), ",")}, nil
}
