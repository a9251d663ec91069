package mcx

import (
	"strconv"
	"time"
	"unicode/utf8"
)

const declaration = `<?xml version="1.0" encoding="UTF-8"?>`

// escapes has what stands for each ASCII character that cannot stand for itself.
// Line ends are among them, so no text can hold a MIME boundary.
var escapes = func() (table [utf8.RuneSelf]string) {
	for c := range ' ' {
		table[c] = string(utf8.RuneError)
	}
	table['\t'], table['\n'], table['\r'] = "&#9;", "&#10;", "&#13;"
	table['<'], table['>'], table['&'], table['"'] = "&lt;", "&gt;", "&amp;", "&quot;"
	return table
}()

// plain marks the octets that are ASCII characters and stand for themselves.
var plain = func() (table [256]bool) {
	for c, escape := range escapes {
		table[c] = escape == ""
	}
	return table
}()

func isPlain(text string) bool {
	for i := range len(text) {
		if !plain[text[i]] {
			return false
		}
	}
	return true
}

// appendText escapes text for an element or an attribute. What XML cannot hold becomes U+FFFD.
func appendText(b []byte, text string) []byte {
	if isPlain(text) {
		return append(b, text...)
	}
	done := 0
	for i, c := range text {
		switch {
		case c < utf8.RuneSelf && escapes[c] != "":
			b, done = append(append(b, text[done:i]...), escapes[c]...), i+1
		case c >= utf8.RuneError && c <= 0xffff:
			_, size := utf8.DecodeRuneInString(text[i:])
			b, done = utf8.AppendRune(append(b, text[done:i]...), utf8.RuneError), i+size
		}
	}
	return append(b, text[done:]...)
}

func appendOpen(b []byte, name string) []byte { return append(append(append(b, '<'), name...), '>') }

func appendClose(b []byte, name string) []byte {
	return append(append(append(b, "</"...), name...), '>')
}

func appendEmpty(b []byte, name string) []byte {
	return append(append(append(b, '<'), name...), "/>"...)
}

func appendAttribute(b []byte, name, value string) []byte {
	b = append(append(append(b, ' '), name...), `="`...)
	return append(appendText(b, value), '"')
}

func appendElement(b []byte, name, text string) []byte {
	return appendClose(appendText(appendOpen(b, name), text), name)
}

// appendOptional writes no element for empty text.
func appendOptional(b []byte, name, text string) []byte {
	if text == "" {
		return b
	}
	return appendElement(b, name, text)
}

func appendInteger(b []byte, name string, n int64) []byte {
	return appendClose(strconv.AppendInt(appendOpen(b, name), n, 10), name)
}

func appendRoot(b []byte, name, namespace string) []byte {
	b = append(append(b, declaration+"<"...), name...)
	return append(append(append(b, ` xmlns="`...), namespace...), `">`...)
}

// writer is how one body is written.
type writer struct {
	*names
	release Release
	// key encrypts, unless it is nil. Without it, normal says of each value that it is not encrypted.
	key    *derivedKey
	normal bool
}

// open begins an element whose content may be encrypted.
func (w writer) open(b []byte, name string) []byte {
	b = append(append(b, '<'), name...)
	if w.key != nil {
		b = append(b, ` type="Encrypted"`...)
	} else if w.normal {
		b = append(b, ` type="Normal"`...)
	}
	return append(b, '>')
}

// close ends an element, and encrypts what follows the offset content.
func (w writer) close(b []byte, name string, content int) []byte {
	if w.key != nil {
		b = w.key.encryptFrom(b, content)
	}
	return appendClose(b, name)
}

// appendWrapped writes a coded value.
func (w writer) appendWrapped(b []byte, name, wrapper string, n int64) []byte {
	b = w.open(b, name)
	return w.close(appendInteger(b, wrapper, n), name, len(b))
}

// appendTime drops the fraction of a second, which rounds older.
func appendTime(b []byte, name string, t time.Time) []byte {
	if t.IsZero() {
		return b
	}
	return appendClose(t.UTC().AppendFormat(appendOpen(b, name), time.RFC3339), name)
}

// closeUnlessEmpty closes the element that was opened from start to content,
// or takes it back if nothing was put in it.
func closeUnlessEmpty(b []byte, name string, start, content int) []byte {
	if len(b) == content {
		return b[:start]
	}
	return appendClose(b, name)
}
