package testenv

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"sync"
	"syscall"
	"testing"
)

// These ports are below those that the system gives to connections and to listeners on port 0.
const firstPort, portCount = 10_000, 22_000

// given holds the ports that this process has handed out, which may not be in use yet.
var given sync.Map

// portLocks has a locked byte for each port that a running process has handed out. Test packages run side by side.
var portLocks = sync.OnceValues(func() (*os.File, error) {
	return os.OpenFile(filepath.Join(os.TempDir(), fmt.Sprintf("iwf-test-ports-%d", os.Getuid())), os.O_RDWR|os.O_CREATE, 0o600)
})

// PickPort returns a loopback port that is free for TCP and UDP. Neither the system nor
// another test takes it while a program starts on it, or is down between two runs.
func PickPort() (string, error) {
	for range 1000 {
		port := firstPort + rand.IntN(portCount)
		reserved, err := reserve(port)
		if err != nil {
			return "", err
		}
		if reserved {
			return strconv.Itoa(port), nil
		}
	}
	return "", errors.New("no free port")
}

func reserve(port int) (bool, error) {
	locks, err := portLocks()
	if err != nil {
		return false, err
	}
	_, ours := given.LoadOrStore(port, true)
	lockErr := syscall.FcntlFlock(locks.Fd(), syscall.F_SETLK, &syscall.Flock_t{Type: syscall.F_WRLCK, Start: int64(port), Len: 1})
	return !ours && lockErr == nil && isFree("127.0.0.1:"+strconv.Itoa(port)), nil
}

func isFree(address string) bool {
	var config net.ListenConfig
	tcp, err := config.Listen(context.Background(), "tcp", address)
	if err != nil {
		return false
	}
	defer tcp.Close()
	udp, err := config.ListenPacket(context.Background(), "udp", address)
	if err != nil {
		return false
	}
	defer udp.Close()
	return true
}

// RedisPort is PickPort in a test.
func RedisPort(t testing.TB) string {
	t.Helper()
	port, err := PickPort()
	Must(t, err)
	return port
}
