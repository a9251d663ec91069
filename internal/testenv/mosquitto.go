package testenv

import (
	"context"
	"net"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strings"
	"testing"
)

// Mosquitto is a real MQTT broker on loopback, which ends with its test.
type Mosquitto struct {
	// Addr is HOST:PORT of the listener that has the test's settings. It stays the same across restarts.
	Addr string

	t testing.TB
	// openPort takes anybody, for the test's own subscriber.
	openPort, file string
	process        *exec.Cmd
}

// StartMosquitto starts a broker. Settings are lines of mosquitto.conf for the listener at Addr, which by default takes anybody.
func StartMosquitto(t testing.TB, settings ...string) *Mosquitto {
	t.Helper()
	port, dir := Value(PickPort()), t.TempDir()
	m := &Mosquitto{Addr: "127.0.0.1:" + port, t: t, openPort: Value(PickPort()), file: filepath.Join(dir, "mosquitto.conf")}
	if settings == nil {
		settings = []string{"allow_anonymous true"}
	}
	lines := append([]string{
		"user " + Value(user.Current()).Username, "per_listener_settings true",
		"listener " + m.openPort + " 127.0.0.1", "allow_anonymous true", "listener " + port + " 127.0.0.1",
	}, settings...)
	Must(t, os.WriteFile(m.file, []byte(strings.Join(lines, "\n")+"\n"), 0o600))
	t.Cleanup(m.Kill)
	m.Start()
	return m
}

// Start starts the broker again after Kill. It has forgotten everything.
func (m *Mosquitto) Start() {
	m.t.Helper()
	m.process = exec.Command(Program(m.t, "mosquitto"), "-c", m.file)
	DieWithParent(m.process)
	Must(m.t, m.process.Start())
	Eventually(m.t, "mosquitto listens", func() bool {
		c, err := new(net.Dialer).DialContext(context.Background(), "tcp", m.Addr)
		return err == nil && c.Close() == nil
	})
}

// Kill is kill -9. It does nothing to a broker that is not running.
func (m *Mosquitto) Kill() {
	if m.process != nil && m.process.Process != nil {
		_ = m.process.Process.Kill()
		_ = m.process.Wait() // It reports the signal.
	}
	m.process = nil
}

// Subscribe has mosquitto_sub take every topic, and returns a function that gives each "TOPIC BODY" so far.
func (m *Mosquitto) Subscribe() (messages func() []string) {
	m.t.Helper()
	const probe = "probe x"
	out := &Log{}
	sub := exec.Command(Program(m.t, "mosquitto_sub"), "-h", "127.0.0.1", "-p", m.openPort, "-t", "#", "-v", "-q", "1")
	sub.Stdout = out
	DieWithParent(sub)
	Must(m.t, sub.Start())
	m.t.Cleanup(func() {
		_ = sub.Process.Kill()
		_ = sub.Wait() // It reports the signal.
	})
	Must(m.t, exec.Command(Program(m.t, "mosquitto_pub"), "-h", "127.0.0.1", "-p", m.openPort, "-t", "probe", "-m", "x", "-q", "1", "-r").Run())
	Eventually(m.t, "mosquitto_sub has subscribed", func() bool { return len(linesBut(out, "")) > 0 })
	return func() []string { return linesBut(out, probe) }
}

// linesBut returns the whole lines of a log, but for those equal to one.
func linesBut(l *Log, skipped string) (all []string) {
	for line := range strings.Lines(l.String()) {
		if line, whole := strings.CutSuffix(line, "\n"); whole && line != skipped {
			all = append(all, line)
		}
	}
	return all
}
