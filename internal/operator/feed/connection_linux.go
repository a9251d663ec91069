package feed

import (
	"syscall"

	"golang.org/x/sys/unix"
)

// limitUnacknowledged ends a connection to a host that has vanished. Otherwise writes would seem to work for a quarter of an hour.
func limitUnacknowledged(_, _ string, c syscall.RawConn) error {
	return c.Control(func(fd uintptr) {
		// A sandbox may lack the option, and the feed works without it.
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT, int(2*sendTime.Milliseconds()))
	})
}
