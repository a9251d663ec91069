// Package httpmc is the HTTP binding of package peering: 3GPP TS 24.283.
//
// The gateway serves lms-information for radios, and is a client of the peer's for MC
// users. At a peer with reporting, it is also one client of lms-reporting for each radio.
//
// It stores nothing itself. A subscription that it serves is the core's, under a named
// watcher, with its callback in the Note. One that it holds is in its target's Handle.
package httpmc

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tetra-iwf/tetra-iwf/internal/mc/peering"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/tlsconf"
)

const (
	informationRoot = "/lms-information/v1"
	reportingRoot   = "/lms-reporting/v1"
	// callbackRoot is followed by a peer's name.
	callbackRoot = "/iwf/v1/"

	longestInterval = 24 * time.Hour
)

// Binding is HTTP/1.1 and HTTP/2, in clear or over TLS.
type Binding struct{}

// Modes implements peering.Binding.
func (Binding) Modes() []peering.Mode { return []peering.Mode{peering.HTTP} }

// Schemes implements peering.Binding.
func (Binding) Schemes() []string { return []string{"http", "https"} }

// listener is an entry of mc.listen.
type listener struct{ scheme, host, port string }

func (l listener) String() string { return l.scheme + "://" + net.JoinHostPort(l.host, l.port) }

func parseListener(text string) (listener, error) {
	u, err := url.Parse(text)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.User != nil || strings.Trim(u.RequestURI(), "/") != "" {
		return listener{}, fmt.Errorf("%q is not an address such as http://127.0.0.1:8090, with no path", text)
	}
	if _, err := strconv.ParseUint(u.Port(), 10, 16); err != nil {
		return listener{}, fmt.Errorf("%q needs a port from 0 to 65535", text)
	}
	return listener{u.Scheme, u.Hostname(), u.Port()}, nil
}

// listeners leaves out those that are another binding's.
func listeners(texts []string) (all []listener) {
	for _, text := range texts {
		if l, err := parseListener(text); err == nil {
			all = append(all, l)
		}
	}
	return all
}

// ValidateListener implements peering.Binding.
func (Binding) ValidateListener(c peering.Config, text string) error {
	l, err := parseListener(text)
	if err == nil && l.scheme == "https" && c.TLS.Cert == "" {
		return errors.New("an https:// listener needs tls.cert and tls.key")
	}
	return err
}

// ValidatePeer implements peering.Binding.
func (Binding) ValidatePeer(c peering.Config, p peering.PeerConfig) error {
	s, err := siteOf(p)
	if err != nil {
		return err
	}
	if p.Callback != "" {
		if _, err := parseRoot(p.Callback); err != nil {
			return fmt.Errorf("callback: %w", err)
		}
	}
	if p.Issuer != "" {
		if _, err := parseRoot(p.Issuer); err != nil {
			return fmt.Errorf("issuer: %w", err)
		}
	}
	secure := slices.ContainsFunc(listeners(c.Listen), func(l listener) bool { return l.scheme == "https" })
	switch {
	case len(listeners(c.Listen)) == 0:
		return errors.New("mode: a peer in mode http answers at an http:// or https:// address of the gateway's, and listen has none")
	case len(p.CertificateNames) > 0 && !secure:
		return errors.New("certificate_names: the peer can show a certificate only at an https:// listener, and listen has none")
	case p.Proxy != "":
		return errors.New("proxy: it is for SIP. In mode http, make a reverse proxy the address")
	case p.User != "":
		return errors.New("user: Digest is for SIP. In mode http the gateway asserts its identity, and shows the certificate of tls.cert")
	case p.Credentials != "":
		return errors.New("credentials: Digest is for SIP. In mode http the gateway asserts each radio's identity")
	case p.Release != 0 && p.Release < 19:
		return errors.New("release: mode http is Release 19's, so leave it out")
	case p.Audience != "" && p.Issuer == "":
		return errors.New("issuer: an audience needs one")
	case p.Interval != 0 && (p.Interval < time.Second || p.Interval > longestInterval):
		return fmt.Errorf("interval: it must be from 1s to %v", longestInterval)
	case p.Reporting && p.Notify != "":
		return errors.New("notify: with reporting, each radio reports its own emergencies and talk, so leave it out")
	case len(p.Dispatchers) > 0 && s.notify == "":
		return errors.New("dispatchers: in mode http, what is for them goes to notify, which is not set")
	}
	return nil
}

// Listen implements peering.Binding.
func (Binding) Listen(s *peering.Set, c peering.Config, addresses []string) (peering.Transport, error) {
	t, err := newTransport(s, c)
	if err != nil {
		return nil, err
	}
	if err := t.listen(listeners(addresses)); err != nil {
		t.Close()
		return nil, err
	}
	return t, nil
}

// Dial implements peering.Binding.
func (Binding) Dial(c peering.Config, config peering.LinkConfig) (peering.Link, error) {
	t, err := newTransport(nil, c)
	if err != nil {
		return nil, err
	}
	t.addresses = listeners(c.Listen)
	l := t.newLink(config, nil)
	if l.issuer != nil {
		ctx, cancel := context.WithTimeout(context.Background(), c.Timeout)
		defer cancel()
		if _, err := l.issuer.verifier(ctx); err != nil {
			t.Close()
			return nil, fmt.Errorf("peers[].issuer: %w", err)
		}
	}
	return checkLink{l}, nil
}

func loadKeys(c peering.Config) (*tlsconf.Keys, error) {
	keys, err := tlsconf.Load(c.TLS)
	if err != nil {
		return nil, fmt.Errorf("tls.%w", err)
	}
	return keys, nil
}
