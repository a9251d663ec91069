package sipnet

import (
	"crypto/md5"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/hex"
	"strings"
)

// appendAnswer appends the header line that answers n (RFC 7616 clause 3.4). It allocates
// nothing, where the library's leaves more to collect than all the rest of a report: see BenchmarkAnswer.
func (n *nonce) appendAnswer(b []byte, a *Account, m *Message, random uint64) []byte {
	var qop string
	switch {
	case n.SupportsQOP("auth"):
		qop = "auth"
	case len(n.QOP) > 0:
		qop = "auth-int"
	}
	count, cnonce := hexDigits(uint64(n.count.Add(1))), hexDigits(random)
	var room [512]byte
	text := n.appendHash(room[:0], join(room[:0], a.User, n.Realm, a.Password))
	text = append(append(append(text, ':'), n.Nonce...), ':')
	if qop != "" {
		text = append(append(append(append(text, count[8:]...), ':'), cnonce[:]...), ':')
		text = append(append(text, qop...), ':')
	}
	request := join(text[len(text):], m.Method, m.URI)
	if qop == "auth-int" {
		request = n.appendHash(append(request, ':'), m.Body)
	}
	text = n.appendHash(text, request)

	b = append(append(b, n.header...), `: Digest username="`...)
	if n.Userhash {
		b = n.appendHash(b, join(nil, a.User, n.Realm))
	} else {
		b = appendQuoted(b, a.User)
	}
	b = appendQuoted(append(b, `", realm="`...), n.Realm)
	b = appendQuoted(append(b, `", nonce="`...), n.Nonce)
	b = append(appendQuoted(append(b, `", uri="`...), m.URI), '"')
	if n.Algorithm != "" {
		b = append(append(b, ", algorithm="...), n.Algorithm...)
	}
	if n.Opaque != "" {
		b = append(appendQuoted(append(b, `, opaque="`...), n.Opaque), '"')
	}
	if qop != "" {
		b = append(append(append(append(b, `, cnonce="`...), cnonce[:]...), `", qop=`...), qop...)
		b = append(append(b, ", nc="...), count[8:]...)
	}
	if n.Userhash {
		b = append(b, ", userhash=true"...)
	}
	return append(n.appendHash(append(b, `, response="`...), text), "\"\r\n"...)
}

// appendQuoted appends the inside of a quoted string. Nothing in it can end the line.
func appendQuoted(b []byte, text string) []byte {
	for _, c := range []byte(text) {
		switch {
		case c == '"' || c == '\\':
			b = append(b, '\\')
		case c < ' ' && c != '\t' || c == 0x7f:
			c = '?'
		}
		b = append(b, c)
	}
	return b
}

func join(b []byte, first string, rest ...string) []byte {
	b = append(b, first...)
	for _, part := range rest {
		b = append(append(b, ':'), part...)
	}
	return b
}

// appendHash appends the hash of text in hex. text may lie in the room behind b.
func (n *nonce) appendHash(b, text []byte) []byte {
	switch strings.ToUpper(n.Algorithm) {
	case "SHA-256":
		sum := sha256.Sum256(text)
		return hex.AppendEncode(b, sum[:])
	case "SHA-512":
		sum := sha512.Sum512(text)
		return hex.AppendEncode(b, sum[:])
	case "SHA-512-256":
		sum := sha512.Sum512_256(text)
		return hex.AppendEncode(b, sum[:])
	}
	sum := md5.Sum(text)
	return hex.AppendEncode(b, sum[:])
}
