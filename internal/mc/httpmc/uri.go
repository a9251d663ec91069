package httpmc

import (
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/tetra-iwf/tetra-iwf/internal/mc/peering"
)

// maxURI is the most octets in a callback or a Location, which are stored.
const maxURI = 1024

var defaultPorts = map[string]string{"http": "80", "https": "443"}

// origin is a scheme, a host and a port (RFC 6454), in the one form in which they are compared.
type origin string

func (o origin) parts() (scheme, authority string) {
	scheme, authority, _ = strings.Cut(string(o), "://")
	return scheme, authority
}

func (o origin) hostPort() (host, port string) {
	scheme, authority := o.parts()
	u := url.URL{Host: authority}
	if u.Port() == "" {
		return u.Hostname(), defaultPorts[scheme]
	}
	return u.Hostname(), u.Port()
}

// uri is an absolute one, without a fragment. Its path starts with a slash, and includes the query.
type uri struct {
	origin origin
	path   string
}

func (u uri) String() string { return string(u.origin) + u.path }

func parseURI(text string) (uri, error) {
	if len(text) > maxURI {
		return uri{}, fmt.Errorf("it has more than %d octets", maxURI)
	}
	u, err := url.Parse(text)
	switch {
	case err == nil && u.User != nil:
		return uri{}, fmt.Errorf("%q has a user name, which is not allowed", u.Redacted())
	case err != nil, defaultPorts[u.Scheme] == "", u.Hostname() == "":
		return uri{}, fmt.Errorf("%.200q is not an http:// or https:// URI", text)
	}
	host := strings.ToLower(u.Hostname())
	if ip, err := netip.ParseAddr(host); err == nil {
		host = ip.String()
	}
	port := defaultPorts[u.Scheme]
	if u.Port() != "" {
		number, err := strconv.ParseUint(u.Port(), 10, 16)
		if err != nil || number == 0 {
			return uri{}, fmt.Errorf("%.200q needs a port from 1 to 65535", text)
		}
		port = strconv.FormatUint(number, 10)
	}
	authority := strings.TrimSuffix(net.JoinHostPort(host, port), ":"+defaultPorts[u.Scheme])
	parsed := uri{origin(u.Scheme + "://" + authority), u.RequestURI()}
	if strings.ContainsFunc(parsed.String(), func(c rune) bool { return c <= ' ' || c > '~' || c == '#' }) || strings.Contains(host, "%") {
		return uri{}, fmt.Errorf("%.200q has a character that must be escaped", text)
	}
	return parsed, nil
}

// parseRoot reads an apiRoot. Its path is empty, or ends in no slash.
func parseRoot(text string) (uri, error) {
	root, err := parseURI(text)
	if err == nil && strings.ContainsAny(text, "?#") {
		err = fmt.Errorf("%q has a query or a fragment", text)
	}
	root.path = strings.TrimRight(root.path, "/")
	return root, err
}

// resolve reads a Location, which may be relative to u.
func (u uri) resolve(location string) (uri, error) {
	base, err := url.Parse(u.String())
	if err == nil {
		base, err = base.Parse(location)
	}
	if err != nil || location == "" {
		return uri{}, fmt.Errorf("the Location %.200q is not a URI", location)
	}
	return parseURI(base.String())
}

// site is where a peer is.
type site struct {
	root uri
	// origins are all that anything may be sent to. The first is the root's.
	origins []origin
	notify  string
}

func siteOf(p peering.PeerConfig) (s site, err error) {
	if s.root, err = parseRoot(p.Address); err != nil {
		return s, fmt.Errorf("address: in mode http it is the peer's apiRoot: %w", err)
	}
	for _, api := range []string{informationRoot, reportingRoot} {
		if strings.HasSuffix(s.root.path, api) {
			return s, fmt.Errorf("address: an apiRoot ends before %s", api)
		}
	}
	s.origins = []origin{s.root.origin}
	for i, text := range p.Origins {
		other, err := parseRoot(text)
		if err == nil && other.path != "" {
			err = fmt.Errorf("%q has a path, and an origin has none", text)
		}
		if err != nil {
			return s, fmt.Errorf("origins[%d]: %w", i, err)
		}
		s.origins = append(s.origins, other.origin)
	}
	if p.Notify != "" {
		notify, err := s.admit(p.Notify)
		if err != nil {
			return s, fmt.Errorf("notify: %w", err)
		}
		s.notify = notify.String()
	}
	return s, nil
}

// admit reads a URI that must be the peer's own.
func (s site) admit(text string) (uri, error) {
	u, err := parseURI(text)
	if err == nil && !slices.Contains(s.origins, u.origin) {
		err = foreignError(u.origin)
	}
	return u, err
}

// stored is admit for what that has returned before, and parses nothing.
func (s site) stored(text string) (uri, error) {
	for _, o := range s.origins {
		if path, found := strings.CutPrefix(text, string(o)); found && strings.HasPrefix(path, "/") {
			return uri{o, path}, nil
		}
	}
	return s.admit(text)
}

// below returns a path of the peer's API.
func (s site) below(path string) uri { return uri{s.root.origin, s.root.path + path} }

// foreignError is an origin that is not the peer's.
type foreignError origin

func (e foreignError) Error() string {
	return string(e) + " is neither the origin of the peer's address nor one of its origins"
}
