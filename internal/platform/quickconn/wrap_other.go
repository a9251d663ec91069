//go:build !linux

package quickconn

import "net"

// Wrap returns c: only Linux has system calls that may be made directly.
func Wrap(c net.Conn) net.Conn { return c }
