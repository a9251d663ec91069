package rig

import (
	"testing"

	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
)

// PickAddress returns a loopback HOST:PORT for a program that must keep its port across restarts.
func PickAddress() (string, error) {
	port, err := testenv.PickPort()
	return "127.0.0.1:" + port, err
}

// FreeAddress is PickAddress in a test.
func FreeAddress(t testing.TB) string {
	t.Helper()
	address, err := PickAddress()
	testenv.Must(t, err)
	return address
}
