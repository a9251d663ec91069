package mapcsv

import (
	"bytes"
	"encoding/csv"
	"errors"
	"io"
	"regexp"
	"strings"
	"unicode"
)

var errQuote = errors.New(`a quoted cell is not closed, or text follows its closing quote; write a quote inside one as ""`)

// rows splits text into rows. A broken quote costs its own line and no other.
type rows struct {
	separator rune
	size      int
	// rest is the text that reader started on, and before is the number of lines ahead of it.
	rest   window
	before int
	reader *csv.Reader
	// padding matches a quoted cell with the spaces around it.
	padding *regexp.Regexp
}

func newRows(text []byte, separator rune, before int) *rows {
	sep := regexp.QuoteMeta(string(separator))
	r := &rows{separator: separator, size: len(text), padding: regexp.MustCompile(`\A *("(?:[^"]|"")*")[ \x{a0}]*(` + sep + `|\z)`)}
	r.restart(text, before)
	return r
}

func (r *rows) restart(text []byte, before int) {
	r.rest, r.before, r.reader = window{text: text}, before, csv.NewReader(&r.rest)
	r.reader.Comma, r.reader.FieldsPerRecord, r.reader.ReuseRecord = r.separator, -1, true
}

func (r *rows) share() float64 {
	return 1 - float64(len(r.rest.text)-int(r.reader.InputOffset()))/float64(r.size)
}

// next returns a row's trimmed cells, valid until the next call, and its line.
// The error is errQuote or io.EOF.
func (r *rows) next() (cells []string, line int, err error) {
	row := bytes.TrimLeft(r.rest.text[r.reader.InputOffset():], "\n")
	start := len(r.rest.text) - len(row)
	r.rest.end = start + maxRow + len("\n")
	cells, err = r.reader.Read()
	switch {
	case errors.Is(err, io.EOF):
		return nil, 0, io.EOF
	case err != nil:
		line = r.before + bytes.Count(r.rest.text[:start], []byte("\n")) + 1
		text, rest, _ := bytes.Cut(row, []byte("\n"))
		r.restart(rest, line)
		cells, err = r.splitLoosely(string(text))
	default:
		line, _ = r.reader.FieldPos(0)
		line += r.before
	}
	trim(cells)
	return cells, line, err
}

func trim(cells []string) {
	for i, cell := range cells {
		cells[i] = strings.TrimFunc(cell, isPadding)
	}
}

// splitLoosely reads a line typed by hand, with spaces around a quoted cell or a
// quote inside a bare one. encoding/csv's lazy mode would keep the first kind's
// quotes, and let an open quote swallow the rows after it.
func (r *rows) splitLoosely(line string) ([]string, error) {
	var cells []string
	for more := true; more; {
		var cell string
		if match := r.padding.FindStringSubmatch(line); match != nil {
			cell = strings.ReplaceAll(match[1][1:len(match[1])-1], `""`, `"`)
			line, more = line[len(match[0]):], match[2] != ""
		} else if strings.HasPrefix(strings.TrimLeft(line, " "), `"`) {
			return nil, errQuote
		} else {
			cell, line, more = strings.Cut(line, string(r.separator))
		}
		cells = append(cells, cell)
	}
	return cells, nil
}

// isPadding is true of spaces, and of the invisible marks that pasting and joining files leave behind.
func isPadding(r rune) bool {
	return unicode.IsSpace(r) || r == '\ufeff' || r == '\u200b' || r == '\x1a'
}
