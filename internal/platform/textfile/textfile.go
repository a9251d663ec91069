// Package textfile reads text in the encodings that editors and spreadsheets save.
package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const byteOrderMark = "\ufeff"

// The UTF-32 marks come first, because one starts like UTF-16's.
var wideEncodings = []struct {
	name, mark string
	unit       int
	encoding   encoding.Encoding
}{
	{"UTF-32", "\xff\xfe\x00\x00", 4, utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)},
	{"UTF-32", "\x00\x00\xfe\xff", 4, utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)},
	{"UTF-16", "\xff\xfe", 2, unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)},
	{"UTF-16", "\xfe\xff", 2, unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)},
}

// Decode returns data as UTF-8 with no byte order mark. It knows UTF-8, UTF-16
// with or without a mark, and UTF-32 with one; other text is taken for
// Windows-1252. Line ends stay as they are. The result may share data's memory.
func Decode(data []byte) ([]byte, error) {
	text, err := toUTF8(data)
	if err != nil {
		return nil, err
	}
	if i := bytes.IndexByte(text, 0); i >= 0 {
		return nil, fmt.Errorf("not a text file: line %d has a NUL byte", lineAt(text, i))
	}
	return bytes.TrimLeft(text, byteOrderMark), nil
}

func toUTF8(data []byte) ([]byte, error) {
	if bytes.HasPrefix(data, []byte("PK\x03\x04")) || bytes.HasPrefix(data, []byte("\xd0\xcf\x11\xe0")) {
		return nil, errors.New("not a text file: it is a workbook, a document or an archive; save it as text")
	}
	implied := impliedMark(data)
	for _, w := range wideEncodings {
		if !bytes.HasPrefix(data, []byte(w.mark)) && w.mark != implied {
			continue
		}
		if len(data)%w.unit != 0 {
			return nil, fmt.Errorf("the %s text ends in the middle of a character", w.name)
		}
		return w.encoding.NewDecoder().Bytes(data)
	}
	if utf8.Valid(data) {
		return data, nil
	}
	if bytes.HasPrefix(data, []byte(byteOrderMark)) {
		return nil, fmt.Errorf("line %d is not UTF-8, though the file is marked so", lineAt(data, firstInvalid(data)))
	}
	if mostlyUTF8(data) {
		return nil, fmt.Errorf("line %d is not UTF-8, though most of the file is: mend it, and save the file as UTF-8", lineAt(data, firstInvalid(data)))
	}
	return charmap.Windows1252.NewDecoder().Bytes(data)
}

// Guessed reports whether Decode has to take data for Windows-1252, which may be wrong.
func Guessed(data []byte) bool { return bytes.IndexByte(data, 0) < 0 && !utf8.Valid(data) }

// mostlyUTF8 tells damaged UTF-8 from a code page, in which a sequence is valid only by chance.
func mostlyUTF8(data []byte) bool {
	lead := 0
	for _, r := range string(data) {
		if r == utf8.RuneError {
			lead--
		} else if r >= utf8.RuneSelf {
			lead++
		}
	}
	return lead > 0
}

// impliedMark returns the mark that UTF-16 text without one should have had. In
// such text every other byte of a Latin letter, digit or separator is zero.
func impliedMark(data []byte) string {
	head := data[:min(len(data), 512)]
	var zeros [2]int
	for i, b := range head {
		if b == 0 {
			zeros[i%2]++
		}
	}
	switch many := len(head) / 4; {
	case bytes.HasPrefix(head, []byte("\xff\xfe")), bytes.HasPrefix(head, []byte("\xfe\xff")):
	case zeros[1] > many && zeros[0] < zeros[1]/2+1:
		return "\xff\xfe"
	case zeros[0] > many && zeros[1] < zeros[0]/2+1:
		return "\xfe\xff"
	}
	return ""
}

func firstInvalid(data []byte) int {
	for i := 0; i < len(data); {
		r, size := utf8.DecodeRune(data[i:])
		if r == utf8.RuneError && size == 1 {
			return i
		}
		i += size
	}
	return len(data)
}

func lineAt(text []byte, offset int) int { return 1 + bytes.Count(text[:offset], []byte("\n")) }
