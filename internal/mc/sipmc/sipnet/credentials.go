package sipnet

import (
	"crypto/md5"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/hex"
	"strings"
	"sync/atomic"

	"github.com/icholy/digest"
)

// nonce is one realm's challenge, and how often it has been answered.
type nonce struct {
	*digest.Challenge
	// header is the one that answers it, and echo the parameters of that which only repeat the challenge.
	header, echo string
	// algorithm is in capitals, and qop is the one that is used.
	algorithm, qop string
	count          atomic.Uint32
}

func newNonce(c *digest.Challenge, header string) *nonce {
	n := &nonce{Challenge: c, header: header, algorithm: strings.ToUpper(c.Algorithm)}
	switch {
	case c.SupportsQOP("auth"):
		n.qop = "auth"
	case len(c.QOP) > 0:
		n.qop = "auth-int"
	}
	b := appendQuoted([]byte(`, realm="`), c.Realm)
	b = append(appendQuoted(append(b, `", nonce="`...), c.Nonce), '"')
	if c.Algorithm != "" {
		b = append(append(b, ", algorithm="...), c.Algorithm...)
	}
	if c.Opaque != "" {
		b = append(appendQuoted(append(b, `, opaque="`...), c.Opaque), '"')
	}
	if n.qop != "" {
		b = append(append(b, ", qop="...), n.qop...)
	}
	if c.Userhash {
		b = append(b, ", userhash=true"...)
	}
	n.echo = string(b)
	return n
}

// appendAnswer appends the header line that answers n (RFC 7616 clause 3.4). It allocates
// nothing, where the library's leaves more to collect than all the rest of a report: see BenchmarkAnswer.
func (n *nonce) appendAnswer(b []byte, a *Account, m *Message, random uint64) []byte {
	count, cnonce := hexDigits(uint64(n.count.Add(1))), hexDigits(random)
	var room [512]byte
	text := n.appendHash(room[:0], join(room[:0], a.User, n.Realm, a.Password))
	text = append(append(append(text, ':'), n.Nonce...), ':')
	if n.qop != "" {
		text = append(append(append(append(text, count[8:]...), ':'), cnonce[:]...), ':')
		text = append(append(text, n.qop...), ':')
	}
	request := join(text[len(text):], m.Method, m.URI)
	if n.qop == "auth-int" {
		request = n.appendHash(append(request, ':'), m.Body)
	}
	text = n.appendHash(text, request)

	b = append(append(b, n.header...), `: Digest username="`...)
	if n.Userhash {
		b = n.appendHash(b, join(nil, a.User, n.Realm))
	} else {
		b = appendQuoted(b, a.User)
	}
	b = append(append(b, '"'), n.echo...)
	b = append(appendQuoted(append(b, `, uri="`...), m.URI), '"')
	if n.qop != "" {
		b = append(append(append(append(b, `, cnonce="`...), cnonce[:]...), `", nc=`...), count[8:]...)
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
	switch n.algorithm {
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
