//go:build !linux

package feed

import "syscall"

func limitUnacknowledged(_, _ string, _ syscall.RawConn) error { return nil }
