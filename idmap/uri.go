package idmap

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// maxID is the length in bytes of the longest MC service ID.
const maxID = 512

// The characters that stand unescaped beside the unreserved ones (RFC 3261 25.1).
const (
	userMarks   = "&=+$,;?/:"
	paramMarks  = "[]/:&+$"
	headerMarks = "[]/?:+$"
)

// Normalize returns a SIP or SIPS URI in a form that is the same for all URIs that
// RFC 3261 19.1.4 calls equal. The user keeps its case, and text beyond ASCII is
// escaped as UTF-8. Of the parameters only maddr, method, transport, ttl and user
// stay, since a URI with any other equals the URI without it.
// It takes a tel URI too (RFC 3966).
//
// A plain URI that is already normal costs no allocation. An error wraps ErrInvalid.
func Normalize(uri string) (string, error) {
	if isPlain(uri) {
		return uri, nil
	}
	normal, err := normalize(uri)
	if err != nil {
		return "", &FieldError{Field: "mc_id", Reason: fmt.Sprintf("%.80q %v", uri, err)}
	}
	return normal, nil
}

func isPlain(uri string) bool {
	rest, isSIP := strings.CutPrefix(uri, "sip:")
	user, host, _ := strings.Cut(rest, "@")
	if !isSIP || user == "" || len(uri) > maxID {
		return false
	}
	for i := range len(user) {
		if !unreserved(user[i]) {
			return false
		}
	}
	return isLowerHostname(host)
}

func normalize(uri string) (string, error) {
	if !utf8.ValidString(uri) {
		return "", errors.New("is not UTF-8")
	}
	if strings.ContainsFunc(uri, func(r rune) bool { return unicode.In(r, unicode.Cc, unicode.Cf) }) {
		return "", errors.New("holds a control character")
	}
	scheme, rest, _ := strings.Cut(strings.TrimSpace(uri), ":")
	out := lowerASCII(scheme) + ":"
	if out == "tel:" {
		return normalTel(rest)
	}
	if out != "sip:" && out != "sips:" {
		return "", errors.New("is not a SIP URI such as sip:user@example.org")
	}
	if strings.ContainsFunc(rest, unicode.IsSpace) {
		return "", errors.New("holds a space")
	}
	if user, after, found := strings.Cut(rest, "@"); found {
		if user == "" || user[0] == ':' {
			return "", errors.New("has no user before its @")
		}
		user, err := reescape(user, userMarks)
		if err != nil {
			return "", err
		}
		out, rest = out+user+"@", after
	}
	rest, headers, _ := strings.Cut(rest, "?")
	host, params, _ := strings.Cut(rest, ";")
	host, hostErr := normalHost(host)
	params, paramsErr := normalParams(params)
	headers, headersErr := normalHeaders(headers)
	for _, err := range []error{hostErr, paramsErr, headersErr} {
		if err != nil {
			return "", err
		}
	}
	out += host + params + headers
	if len(out) > maxID {
		return "", fmt.Errorf("is longer than %d bytes", maxID)
	}
	return out, nil
}

func normalHost(host string) (string, error) {
	port := ""
	if i := strings.LastIndexByte(host, ':'); i > strings.LastIndexByte(host, ']') {
		n, err := strconv.ParseUint(host[i+1:], 10, 16)
		if err != nil {
			return "", errors.New("has a bad port")
		}
		host, port = host[:i], ":"+strconv.FormatUint(n, 10)
	}
	if strings.HasPrefix(host, "[") && strings.HasSuffix(host, "]") {
		// IPv6 references compare by value (RFC 5954 4.2).
		if a, err := netip.ParseAddr(host[1 : len(host)-1]); err == nil && a.Is6() && a.Zone() == "" {
			return "[" + a.String() + "]" + port, nil
		}
	}
	host = lowerASCII(host)
	if !isLowerHostname(host) {
		return "", errors.New("has a bad host")
	}
	return host + port, nil
}

func isLowerHostname(host string) bool {
	previous := byte('.')
	for i := range len(host) {
		c := host[i]
		inLabel := 'a' <= c && c <= 'z' || '0' <= c && c <= '9' || c == '-' || c == '_'
		if !inLabel && (c != '.' || previous == '.') {
			return false
		}
		previous = c
	}
	return host != ""
}

func normalParams(params string) (string, error) {
	var kept []string
	for param := range strings.SplitSeq(params, ";") {
		name, value, err := reescapePair(param, paramMarks)
		if err != nil {
			return "", err
		}
		switch name {
		case "maddr", "method", "transport", "ttl", "user":
			kept = append(kept, ";"+name+"="+lowerASCII(value))
		}
	}
	slices.Sort(kept)
	return strings.Join(kept, ""), nil
}

func normalHeaders(headers string) (string, error) {
	if headers == "" {
		return "", nil
	}
	var kept []string
	for header := range strings.SplitSeq(headers, "&") {
		name, value, err := reescapePair(header, headerMarks)
		if err != nil {
			return "", err
		}
		kept = append(kept, name+"="+value)
	}
	slices.Sort(kept)
	return "?" + strings.Join(kept, "&"), nil
}

func reescapePair(pair, marks string) (name, value string, err error) {
	name, value, _ = strings.Cut(pair, "=")
	if name, err = reescape(name, marks); err == nil {
		value, err = reescape(value, marks)
	}
	return lowerASCII(name), value, err
}

// reescape unescapes the unreserved characters. A reserved one differs from its
// escape, so both stay as they are.
func reescape(s, marks string) (string, error) {
	var out []byte
	for i := 0; i < len(s); i++ {
		c := s[i]
		switch {
		case c == '%':
			n, err := strconv.ParseUint(s[i+1:min(i+3, len(s))], 16, 8)
			if err != nil || i+3 > len(s) {
				return "", errors.New("has a % without two hex digits")
			}
			c, i = byte(n), i+2
		case strings.IndexByte(marks, c) >= 0:
			out = append(out, c)
			continue
		case c < utf8.RuneSelf && !unreserved(c):
			return "", fmt.Errorf("holds %q, which must be written %%%02X", c, c)
		}
		if unreserved(c) {
			out = append(out, c)
		} else {
			out = fmt.Appendf(out, "%%%02X", c)
		}
	}
	return string(out), nil
}

func unreserved(c byte) bool {
	switch c {
	case '-', '_', '.', '!', '~', '*', '\'', '(', ')':
		return true
	}
	return 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || '0' <= c && c <= '9'
}

// lowerASCII leaves other letters alone: Unicode would fold the Kelvin sign to k.
func lowerASCII(s string) string {
	return strings.Map(func(r rune) rune {
		if 'A' <= r && r <= 'Z' {
			return r + 'a' - 'A'
		}
		return r
	}, s)
}
