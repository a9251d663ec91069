// Package quickconn reads and writes TCP connections without telling Go's scheduler.
//
// An ordinary read or write is announced as a call that might block, which wakes the
// runtime's monitor thread if the process was idle. A gateway that takes a frame each
// millisecond is idle between any two, and those wake-ups cost as much as its reports.
// The sockets never block, so nothing is gained by the announcement.
package quickconn

import "net"

// Listener wraps each connection that it accepts.
type Listener struct{ net.Listener }

// Accept implements net.Listener.
func (l Listener) Accept() (net.Conn, error) {
	c, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return Wrap(c), nil
}
