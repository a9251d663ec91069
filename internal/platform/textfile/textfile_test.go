package textfile_test

import (
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"pgregory.net/rapid"

	"github.com/tetra-iwf/tetra-iwf/internal/platform/textfile"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv/property"
)

func TestMarkedTextOfAnyScriptComesBack(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		text := rapid.StringMatching(`[^\x00\x{feff}]+`).Draw(t, "text")
		for _, e := range []encoding.Encoding{
			unicode.UTF8BOM,
			unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
			utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
		} {
			data, _ := e.NewEncoder().Bytes([]byte(text))
			if got, err := textfile.Decode(data); err != nil || string(got) != text {
				t.Fatalf("%v: got %q, %v", e, got, err)
			}
		}
	})
}

func TestUnmarkedText(t *testing.T) {
	for _, data := range []string{"é €\r\n", "\xe9 \x80\r\n", "\xe9\x00 \x00\xac\x20\r\x00\n\x00", "\x00\xe9\x00 \x20\xac\x00\r\x00\n"} {
		if got, err := textfile.Decode([]byte(data)); err != nil || string(got) != "é €\r\n" {
			t.Errorf("%q: got %q, %v", data, got, err)
		}
	}
}

func TestWhatIsNotTextIsRefused(t *testing.T) {
	for data, want := range map[string]string{
		"PK\x03\x04sheet":          "workbook",
		"\xff\xfea\x00b":           "UTF-16 text ends in the middle",
		"\ufeffone\ntw\xf6":        "line 2 is not UTF-8",
		"Süd\nMünchen\ntw\xf6":     "line 3 is not UTF-8, though most",
		"first line\nsecond\x00\n": "line 2 has a NUL",
	} {
		if _, err := textfile.Decode([]byte(data)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", data, err, want)
		}
	}
}
