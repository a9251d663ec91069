package main

import (
	"context"
	"fmt"
	"net"
	"os"
)

// tellSystemdReady lets "systemctl start" return, so that it fails if the gateway does not come up. See sd_notify(3).
func tellSystemdReady(ctx context.Context) error {
	socket := os.Getenv("NOTIFY_SOCKET")
	if socket == "" {
		return nil
	}
	c, err := new(net.Dialer).DialContext(ctx, "unixgram", socket)
	if err == nil {
		defer c.Close()
		_, err = c.Write([]byte("READY=1"))
	}
	if err != nil {
		return fmt.Errorf("systemd was not told that the gateway is ready: %w", err)
	}
	return nil
}
