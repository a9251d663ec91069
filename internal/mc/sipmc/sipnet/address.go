package sipnet

import (
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
)

// The transports, as an Address's scheme.
const (
	UDP = "udp"
	TCP = "tcp"
	TLS = "tls"
)

const sipPort, sipsPort = 5060, 5061

// Address is a place to listen on or send to.
type Address struct {
	Transport string
	Host      string
	Port      uint16
	// SRV is set for a name without a port. Its SRV records, if it has any, say where to send (RFC 3263).
	SRV bool
}

// ParseAddress reads an address such as tcp://127.0.0.1:5060. Without a port, it has SIP's.
func ParseAddress(text string) (Address, error) {
	u, err := url.Parse(text)
	if err != nil || (u.Scheme != UDP && u.Scheme != TCP && u.Scheme != TLS) ||
		u.Host == "" || u.User != nil || len(u.Path) > 1 || u.RawQuery != "" {
		return Address{}, fmt.Errorf("%q is not tcp://, udp:// or tls:// followed by HOST:PORT", text)
	}
	a := Address{Transport: u.Scheme, Host: u.Hostname(), Port: sipPort}
	if a.Transport == TLS {
		a.Port = sipsPort
	}
	if u.Port() != "" {
		port, err := strconv.ParseUint(u.Port(), 10, 16)
		if err != nil {
			return Address{}, fmt.Errorf("%q has a port above 65535", text)
		}
		a.Port = uint16(port)
	}
	_, notIP := netip.ParseAddr(a.Host)
	a.SRV = u.Port() == "" && notIP != nil && !strings.EqualFold(a.Host, "localhost")
	return a, nil
}

func (a Address) hostPort() string { return net.JoinHostPort(a.Host, strconv.Itoa(int(a.Port))) }

// authority is hostPort, but leaves the port to DNS where the address does.
func (a Address) authority() string {
	if a.SRV {
		return a.Host
	}
	return a.hostPort()
}

func (a Address) String() string { return a.Transport + "://" + a.authority() }

// URI returns the SIP URI of a user at a, or of a itself if user is "". The user is written as it is.
func (a Address) URI(user string) string {
	if user != "" {
		user += "@"
	}
	return "sip:" + user + a.authority() + ";transport=" + a.Transport
}

func addressAt(transport string, at netip.AddrPort) Address {
	return Address{Transport: transport, Host: at.Addr().WithZone("").String(), Port: at.Port()}
}
