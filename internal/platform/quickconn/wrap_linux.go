package quickconn

import (
	"errors"
	"io"
	"net"
	"os"
	"sync"
	"syscall"
	"unsafe"
)

// maxCall is the most octets in one system call, during which the thread cannot be stopped for the collector.
const maxCall = 256 << 10

// Wrap returns a connection that behaves as c does. One that is not TCP is returned as it is.
func Wrap(c net.Conn) net.Conn {
	tcp, ok := c.(*net.TCPConn)
	if !ok {
		return c
	}
	raw, err := tcp.SyscallConn()
	if err != nil {
		return c
	}
	q := &conn{Conn: c}
	q.in.init("read", syscall.SYS_READ, raw.Read)
	q.out.init("write", syscall.SYS_WRITE, raw.Write)
	return q
}

type conn struct {
	net.Conn
	in, out direction
}

// direction keeps the arguments and results of a call, which a closure would have to allocate.
type direction struct {
	name string
	trap uintptr
	// await calls attempt whenever the socket is ready, until that returns true.
	await   func(func(fd uintptr) bool) error
	attempt func(fd uintptr) bool

	mu     sync.Mutex
	buffer []byte
	n      uintptr
	errno  syscall.Errno
}

func (d *direction) init(name string, trap uintptr, await func(func(uintptr) bool) error) {
	d.name, d.trap, d.await, d.attempt = name, trap, await, d.try
}

func (d *direction) try(fd uintptr) (done bool) {
	d.errno = syscall.EINTR
	for d.errno == syscall.EINTR {
		d.n, _, d.errno = syscall.RawSyscall(d.trap, fd, uintptr(unsafe.Pointer(&d.buffer[0])), uintptr(len(d.buffer)))
	}
	return d.errno != syscall.EAGAIN
}

// move reads or writes some of p, which is not empty. The direction is held.
func (c *conn) move(d *direction, p []byte) (int, error) {
	d.buffer = p[:min(len(p), maxCall)]
	err := d.await(d.attempt)
	d.buffer = nil
	if failure, ok := errors.AsType[*net.OpError](err); ok {
		err = failure.Err
	} else if err == nil && d.errno != 0 {
		err = os.NewSyscallError(d.name, d.errno)
	}
	if err != nil {
		return 0, &net.OpError{Op: d.name, Net: "tcp", Source: c.LocalAddr(), Addr: c.RemoteAddr(), Err: err}
	}
	return int(d.n), nil
}

func (c *conn) Read(p []byte) (int, error) {
	if len(p) == 0 {
		return 0, nil
	}
	c.in.mu.Lock()
	defer c.in.mu.Unlock()
	n, err := c.move(&c.in, p)
	if n == 0 && err == nil {
		return 0, io.EOF
	}
	return n, err
}

func (c *conn) Write(p []byte) (written int, err error) {
	c.out.mu.Lock()
	defer c.out.mu.Unlock()
	for n := 0; written < len(p) && err == nil; written += n {
		n, err = c.move(&c.out, p[written:])
	}
	return written, err
}
