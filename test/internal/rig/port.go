package rig

import (
	"context"
	"errors"
	"math/rand/v2"
	"net"
	"strconv"
	"sync"
	"testing"
)

// given holds the ports that this process has handed out, which may not be in use yet.
var given sync.Map

// PickAddress returns a loopback HOST:PORT that is free for TCP and UDP, for a
// program that must keep its port across restarts. The port is below those that
// the system picks itself, so that no connection takes it meanwhile.
func PickAddress() (string, error) {
	var config net.ListenConfig
	for range 1000 {
		address := "127.0.0.1:" + strconv.Itoa(10_000+rand.IntN(22_000))
		if _, taken := given.LoadOrStore(address, true); taken {
			continue
		}
		tcp, err := config.Listen(context.Background(), "tcp", address)
		if err != nil {
			continue
		}
		udp, err := config.ListenPacket(context.Background(), "udp", address)
		if tcp.Close(); err == nil {
			return address, udp.Close()
		}
	}
	return "", errors.New("no free port")
}

// FreeAddress is PickAddress in a test.
func FreeAddress(t testing.TB) string {
	t.Helper()
	address, err := PickAddress()
	if err != nil {
		t.Fatal(err)
	}
	return address
}
