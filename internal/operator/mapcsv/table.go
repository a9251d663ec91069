package mapcsv

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"iter"
	"regexp"
	"slices"
	"strings"

	"github.com/tetra-iwf/tetra-iwf/internal/platform/textfile"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/xlsx"
)

// headerWithin is how many rows of titles may come before the header.
const headerWithin = 50

// ErrNoHeader is a file in which no row near the top is the header.
var ErrNoHeader = errors.New("no header: a row near the top must name the columns")

// Table is a list as people save it, in CSV or a workbook, whatever its columns are.
type Table struct {
	Header []string
	// HeaderLine is a line of the file, or a row of the sheet.
	HeaderLine int
	// Warnings say what was left unread.
	Warnings []string

	source rowSource
	// guessed is set if the code page is.
	guessed bool
}

// Row is one row below the header.
type Row struct {
	Line int
	// Cells are trimmed, and valid until the next row. Empty ones at the end may be missing.
	Cells []string
	// Err says why the row cannot be read. If that holds for the rest of the file too, it is the last row.
	Err error
}

type rowSource interface {
	// next gives io.EOF at the end. Only after errQuote can more be read.
	next() (cells []string, line int, err error)
	// share returns how much has been read, from 0 to 1.
	share() float64
}

// OpenTable finds the first row that isHeader accepts. It tries each separator of a text file, and each
// sheet of a workbook, or only the one named. A row that holds a SIP URI ends the search.
func OpenTable(data []byte, sheet string, isHeader func(cells []string) bool) (*Table, error) {
	switch {
	case xlsx.Is(data):
		return openWorkbook(data, sheet, isHeader)
	case sheet != "":
		return nil, fmt.Errorf("it is no workbook, and has no sheet %q", sheet)
	}
	return openText(data, isHeader)
}

// separatorLine is Excel's way to name the separator.
var separatorLine = regexp.MustCompile(`(?i)\A"?sep=([\t,;|:^~])"?[,;\t ]*\n`)

func openText(data []byte, isHeader func([]string) bool) (*Table, error) {
	text, err := textfile.Decode(data)
	if err != nil {
		return nil, err
	}
	if bytes.IndexByte(text, '\r') >= 0 {
		text = bytes.ReplaceAll(bytes.ReplaceAll(text, []byte("\r\n"), []byte("\n")), []byte("\r"), []byte("\n"))
	}
	if err := checkText(text); err != nil {
		return nil, err
	}
	if len(bytes.TrimSpace(text)) == 0 {
		return nil, errors.New("the file is empty")
	}
	separators := ",;\t|"
	if match := separatorLine.FindSubmatch(text); match != nil {
		separators = string(match[1]) + separators
	}
	for _, separator := range separators {
		if t, err := findHeader(newRows(text, separator, 0), isHeader); err == nil {
			t.guessed = textfile.Guessed(data)
			return t, nil
		}
	}
	return nil, ErrNoHeader
}

func openWorkbook(data []byte, name string, isHeader func([]string) bool) (found *Table, err error) {
	book, err := xlsx.Open(data, xlsx.Limits{Size: MaxSize, Row: maxRow})
	if err != nil {
		return nil, err
	}
	sheets := slices.DeleteFunc(slices.Clone(book.Sheets), func(s xlsx.Sheet) bool { return name != "" && !strings.EqualFold(s.Name, name) })
	if len(sheets) == 0 && name != "" {
		var names []string
		for _, s := range book.Sheets {
			names = append(names, fmt.Sprintf("%.40q", s.Name))
		}
		return nil, fmt.Errorf("the workbook shows no sheet %q, but only %.500s", name, strings.Join(names, ", "))
	}
	var first string
	for _, s := range sheets {
		t, err := openSheet(book, s, isHeader)
		switch {
		case errors.Is(err, ErrNoHeader):
		case err != nil && found == nil:
			return nil, fmt.Errorf("sheet %.40q: %w", s.Name, err)
		case found == nil:
			found, first = t, s.Name
		case err != nil:
			found.Warnings = append(found.Warnings, fmt.Sprintf("only the sheet %.40q was read, and %.40q cannot be: %v", first, s.Name, err))
			return found, nil
		default:
			found.Warnings = append(found.Warnings, fmt.Sprintf("only the sheet %.40q was read, though %.40q has such a list too", first, s.Name))
			return found, nil
		}
	}
	if found == nil {
		return nil, ErrNoHeader
	}
	return found, nil
}

func openSheet(book *xlsx.Book, s xlsx.Sheet, isHeader func([]string) bool) (*Table, error) {
	rows, err := book.Rows(s)
	if err != nil {
		return nil, err
	}
	in := &sheetRows{Rows: rows}
	t, err := findHeader(in, isHeader)
	if err == nil {
		in.width = len(t.Header)
	}
	return t, err
}

// sheetRows is a sheet as a rowSource.
type sheetRows struct {
	*xlsx.Rows
	// width is that of the header. What lies to the right of that is a note, and no sign of a stray separator.
	width, count int
}

func (s *sheetRows) next() (cells []string, line int, err error) {
	cells, line, err = s.Next()
	if s.count++; err == nil && s.count > MaxRows+headerWithin {
		err = errManyRows
	}
	if s.width > 0 {
		cells = cells[:min(len(cells), s.width)]
	}
	trim(cells)
	return cells, line, err
}

func (s *sheetRows) share() float64 { return s.Share() }

func findHeader(in rowSource, isHeader func([]string) bool) (*Table, error) {
	for range headerWithin {
		cells, line, err := in.next()
		switch {
		case errors.Is(err, errQuote):
		case errors.Is(err, io.EOF) || err == nil && slices.ContainsFunc(cells, looksLikeID):
			return nil, ErrNoHeader // a header further down must not turn an entry into a title
		case err != nil:
			return nil, fmt.Errorf("line %d: %w", line, err)
		case isHeader(cells):
			return &Table{Header: slices.Clone(cells), HeaderLine: line, source: in}, nil
		}
	}
	return nil, ErrNoHeader
}

func looksLikeID(cell string) bool {
	cell = strings.ToLower(cell)
	return strings.HasPrefix(cell, "sip:") || strings.HasPrefix(cell, "sips:")
}

func isBlank(cells []string) bool {
	return !slices.ContainsFunc(cells, func(cell string) bool { return cell != "" })
}

// Rows yields the rows, once, with what Disarm did to their cells undone. It leaves out blank ones.
func (t *Table) Rows() iter.Seq[Row] {
	return func(yield func(Row) bool) {
		for {
			cells, line, err := t.source.next()
			switch {
			case errors.Is(err, io.EOF):
				return
			case err != nil:
				cells = nil
			case isBlank(cells) || slices.EqualFunc(cells, t.Header, strings.EqualFold):
				continue // files joined end to end repeat their header
			}
			for i, cell := range cells {
				cells[i] = restore(cell)
			}
			if !yield(Row{line, cells, err}) || err != nil && !errors.Is(err, errQuote) {
				return
			}
		}
	}
}
