package sipnet

import (
	"bytes"
	"iter"
	"strings"
)

// fields yields the header fields of a head whose start line is cut off. A folded field is one.
func fields(data []byte) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for start, end := 0, 0; end < len(data); {
			n := bytes.IndexByte(data[end:], '\n')
			if n < 0 {
				return
			}
			end += n + 1
			if end < len(data) && (data[end] == ' ' || data[end] == '\t') {
				continue
			}
			if !yield(data[start:end]) {
				return
			}
			start = end
		}
	}
}

func splitField(field []byte) (name, value []byte) {
	name, value, _ = bytes.Cut(field, []byte(":"))
	return bytes.TrimSpace(name), bytes.TrimSpace(value)
}

func named(name []byte, want string) bool {
	return len(name) == len(want) && bytes.EqualFold(name, []byte(want))
}

// longNames has the compact names of RFC 3261 clause 7.3.3 and RFC 3841 that can matter here.
var longNames = map[byte]string{
	'a': "Accept-Contact", 'c': "Content-Type", 'e': "Content-Encoding", 'f': "From", 'i': "Call-ID",
	'l': "Content-Length", 'm': "Contact", 't': "To", 'v': "Via",
}

// readHeaders returns a head's names and values, unfolded and with long names.
// It leaves out a line that is no header, and is then not sound.
func readHeaders(head []byte) (headers [][2]string, sound bool) {
	_, rest, _ := bytes.Cut(head, []byte("\n"))
	headers, sound = make([][2]string, 0, 12), true
	for field := range fields(rest) {
		name, value, found := strings.Cut(string(field), ":")
		name = strings.TrimSpace(name)
		if !found || !isToken(name) {
			sound = sound && !found && name == ""
			continue
		}
		if long := longNames[name[0]|0x20]; len(name) == 1 && long != "" {
			name = long
		}
		headers = append(headers, [2]string{name, unfold(strings.TrimSpace(value))})
	}
	return headers, sound
}

// unfold makes each line break, with the space round it, one space (RFC 3261 clause 7.3.1).
func unfold(value string) string {
	if !strings.ContainsAny(value, "\r\n") {
		return value
	}
	lines := strings.FieldsFunc(value, func(c rune) bool { return c == '\r' || c == '\n' })
	for i, line := range lines {
		lines[i] = strings.TrimSpace(line)
	}
	return strings.Join(lines, " ")
}

func isToken(text string) bool {
	return text != "" && !strings.ContainsFunc(text, func(c rune) bool {
		return (c|0x20 < 'a' || c|0x20 > 'z') && (c < '0' || c > '9') && !strings.ContainsRune("-.!%*_+`'~", c)
	})
}

func isDigits(text string) bool { return text != "" && strings.Trim(text, "0123456789") == "" }

// values yields the value of each header of that name.
func values(headers [][2]string, name string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for _, h := range headers {
			if strings.EqualFold(h[0], name) && !yield(h[1]) {
				return
			}
		}
	}
}

func firstValue(headers [][2]string, name string) string {
	for value := range values(headers, name) {
		return value
	}
	return ""
}

// cut is strings.Cut at the first separator that is outside quotes and angle brackets.
func cut(value string, separator byte) (before, after string, found bool) {
	var quoted, bracketed bool
	for i := 0; i < len(value); i++ {
		switch c := value[i]; {
		case quoted && c == '\\':
			i++
		case quoted:
			quoted = c != '"'
		case bracketed:
			bracketed = c != '>'
		case c == separator:
			return value[:i], value[i+1:], true
		default:
			quoted, bracketed = c == '"', c == '<'
		}
	}
	return value, "", false
}

// split yields the parts between the separators that cut finds.
func split(value string, separator byte) iter.Seq[string] {
	return func(yield func(string) bool) {
		for rest, more := value, true; more; {
			var part string
			part, rest, more = cut(rest, separator)
			if !yield(part) {
				return
			}
		}
	}
}

// parameter finds one of the parameters that follow an address or a Via's sent-by.
func parameter(value, name string) (_ string, found bool) {
	_, parameters, _ := cut(value, ';')
	for part := range split(parameters, ';') {
		if key, text, _ := strings.Cut(part, "="); strings.EqualFold(strings.TrimSpace(key), name) {
			return strings.Trim(text, " \t\""), true
		}
	}
	return "", false
}

// uriOf returns the URI in an address, with or without a display name and brackets, or "".
func uriOf(address string) string {
	uri, _, _ := cut(address, ';')
	if _, inner, bracketed := cut(uri, '<'); bracketed {
		var closed bool
		uri, _, closed = strings.Cut(inner, ">")
		if !closed {
			return ""
		}
	}
	uri = strings.TrimSpace(uri)
	if !isURI(uri) {
		return ""
	}
	return uri
}

func isURI(text string) bool {
	scheme, rest, _ := strings.Cut(text, ":")
	return isToken(scheme) && rest != "" && !strings.ContainsFunc(rest, func(c rune) bool {
		return c <= ' ' || c == 0x7f || c == '<' || c == '>' || c == '"'
	})
}

// identityOf returns a URI without the parameters and headers that only route it.
func identityOf(uri string) string {
	if hasScheme(uri, "tel") {
		return uri
	}
	host := strings.IndexByte(uri, '@') + 1
	end := strings.IndexAny(uri[host:], ";?")
	if end < 0 {
		return uri
	}
	parameters, _, _ := strings.Cut(uri[host+end:], "?")
	if user, _ := parameter(parameters, "user"); strings.EqualFold(user, "phone") {
		return uri[:host+end] + ";user=phone"
	}
	return uri[:host+end]
}

func hasScheme(uri, scheme string) bool {
	return len(uri) > len(scheme) && uri[len(scheme)] == ':' && strings.EqualFold(uri[:len(scheme)], scheme)
}
