package pei

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/url"
	"os"
	"strconv"
	"time"

	"go.bug.st/serial"
)

const (
	defaultBaud = 38400
	dialTimeout = 5 * time.Second
)

// Port is where a radio is: on a terminal server, or on a serial line.
type Port struct {
	host, device string
	baud         int
}

// ParsePort reads tcp://HOST:PORT or serial://DEVICE[?baud=N].
func ParsePort(address string) (Port, error) {
	u, err := url.Parse(address)
	switch {
	case err == nil && u.Scheme == "tcp" && u.Path == "" && u.RawQuery == "":
		if port, err := strconv.ParseUint(u.Port(), 10, 16); err != nil || port == 0 || u.Hostname() == "" {
			return Port{}, fmt.Errorf("%q needs a host, and a port from 1 to 65535", address)
		}
		return Port{host: u.Host}, nil
	case err == nil && u.Scheme == "serial" && u.Host+u.Path != "":
		p := Port{device: u.Host + u.Path, baud: defaultBaud}
		for key, values := range u.Query() {
			if key != "baud" {
				return Port{}, fmt.Errorf("%q is not a setting of a serial line: there is only baud", key)
			}
			p.baud, err = strconv.Atoi(values[0])
			if err != nil || p.baud <= 0 {
				return Port{}, fmt.Errorf("baud %q is not a speed, such as 9600, 38400 or 115200", values[0])
			}
		}
		return p, nil
	}
	return Port{}, fmt.Errorf("%q is neither tcp://HOST:PORT nor serial:///dev/ttyUSB0?baud=38400", address)
}

// Open connects to the radio.
func (p Port) Open(ctx context.Context) (io.ReadWriteCloser, error) {
	if p.host != "" {
		return (&net.Dialer{Timeout: dialTimeout}).DialContext(ctx, "tcp", p.host)
	}
	port, err := serial.Open(p.device, &serial.Mode{BaudRate: p.baud})
	if err != nil {
		return nil, fmt.Errorf("open %s: %w", p.device, err)
	}
	return port, nil
}

// Check reports whether the port is there. It leaves a serial line unopened,
// because a running gateway may hold it.
func (p Port) Check(ctx context.Context) error {
	if p.host != "" {
		conn, err := p.Open(ctx)
		if err != nil {
			return err
		}
		return conn.Close()
	}
	info, err := os.Stat(p.device)
	if err == nil && info.Mode()&os.ModeCharDevice == 0 {
		return errors.New(p.device + " is not a serial device")
	}
	return err
}
