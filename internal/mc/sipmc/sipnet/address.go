package sipnet

import (
	"fmt"
	"net"
	"net/url"
	"strconv"
)

// The transports, as an Address's scheme.
const (
	UDP = "udp"
	TCP = "tcp"
	TLS = "tls"
)

// Address is a place to listen on or send to.
type Address struct {
	Transport string
	Host      string
	Port      uint16
}

// ParseAddress reads an address such as tcp://127.0.0.1:5060. Without a port, it has SIP's.
func ParseAddress(text string) (Address, error) {
	u, err := url.Parse(text)
	if err != nil || (u.Scheme != UDP && u.Scheme != TCP && u.Scheme != TLS) ||
		u.Host == "" || u.User != nil || len(u.Path) > 1 || u.RawQuery != "" {
		return Address{}, fmt.Errorf("%q is not tcp://, udp:// or tls:// followed by HOST:PORT", text)
	}
	a := Address{Transport: u.Scheme, Host: u.Hostname(), Port: 5060}
	if a.Transport == TLS {
		a.Port = 5061
	}
	if u.Port() != "" {
		port, err := strconv.ParseUint(u.Port(), 10, 16)
		if err != nil {
			return Address{}, fmt.Errorf("%q has a port above 65535", text)
		}
		a.Port = uint16(port)
	}
	return a, nil
}

func (a Address) hostPort() string { return net.JoinHostPort(a.Host, strconv.Itoa(int(a.Port))) }

func (a Address) String() string { return a.Transport + "://" + a.hostPort() }
