package sipnet

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"slices"
	"time"
)

// head is what one pass over a message's start line and headers finds. For the
// 200 to a MESSAGE that is all there is to know.
type head struct {
	// length is the Content-Length: absent, malformed, or the octets of the body.
	length int
	// response has a Status of zero in a request.
	response Response
	// id is that of our transaction, or zero.
	id uint64
}

const (
	lengthAbsent    = -1
	lengthMalformed = -2
	maxWarningsRead = 8
)

func scan(data []byte) head {
	h := head{length: lengthAbsent}
	first, rest, _ := bytes.Cut(data, []byte("\n"))
	if code, ok := bytes.CutPrefix(first, []byte("SIP/2.0 ")); ok && len(code) >= 3 {
		h.response.Status = max(leadingNumber(code[:3]), 1)
		var raw [8]byte
		if _, digits, ok := bytes.Cut(rest, []byte(branchMark)); ok && len(digits) >= 16 {
			if _, err := hex.Decode(raw[:], digits[:16]); err == nil {
				h.id = binary.BigEndian.Uint64(raw[:])
			}
		}
	}
	for line := range fields(rest) {
		if !mayMatter(line) {
			continue
		}
		name, value := splitField(line)
		switch {
		case named(name, "Content-Length") || named(name, "l"):
			n := leadingNumber(value)
			// Two lengths that differ could hide one message inside another.
			if n < 0 || slices.ContainsFunc(value, notDigit) || (h.length != lengthAbsent && h.length != n) {
				n = lengthMalformed
			}
			h.length = n
		case h.response.Status == 0:
		case named(name, "Retry-After"):
			h.response.RetryAfter = time.Duration(max(leadingNumber(value), 0)) * time.Second
		case named(name, "Warning") && len(h.response.Warnings) < maxWarningsRead:
			if _, quoted, ok := bytes.Cut(value, []byte(`"`)); ok {
				value = bytes.TrimSuffix(quoted, []byte(`"`))
			}
			h.response.Warnings = append(h.response.Warnings, printable(unquoter.Replace(unfold(string(value))), maxWarning))
		}
	}
	return h
}

// mayMatter tells by its first letters whether a field can be Content-Length, Retry-After or Warning.
func mayMatter(line []byte) bool {
	switch line[0] | 0x20 {
	case 'c':
		return len(line) > 1 && line[1]|0x20 == 'o'
	case 'l', 'r', 'w':
		return true
	}
	return false
}

func notDigit(c byte) bool { return c < '0' || c > '9' }

// leadingNumber returns the number that text starts with, at most 10^8, or -1.
func leadingNumber(text []byte) int {
	n := -1
	for _, c := range text {
		if notDigit(c) {
			break
		}
		n = min(max(n, 0)*10+int(c-'0'), 1e8)
	}
	return n
}
