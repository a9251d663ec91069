package mapcsv

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/textfile"
)

const (
	// headerWithin is how many rows of titles may come before the header.
	headerWithin = 50
	// progressEvery is the number of rows between two calls of progress.
	progressEvery = 50_000
)

// File is what a CSV file says. Clashes between its rows are the directory's to find.
type File struct {
	// Mappings holds the good rows, and Lines the line that each starts on.
	Mappings []idmap.Mapping
	Lines    []int
	// Problems has an entry for each bad row, in order.
	Problems []Problem
	// Columns are those that the file has.
	Columns []Column
	// Warnings say what was ignored or guessed.
	Warnings []string
}

// Problem is what is wrong with one row.
type Problem struct {
	Line    int
	Message string
}

func (p Problem) String() string { return fmt.Sprintf("line %d: %s", p.Line, p.Message) }

// Read reads a whole file. The error is for one that cannot be read at all: bad
// rows are in Problems. On a long file progress, if not nil, is told the rows
// read so far and their share of the file, from 0 to 1.
func Read(data []byte, progress func(rows int, share float64)) (*File, error) {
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
	in, header, line, err := findHeader(text)
	if err != nil {
		return nil, err
	}
	file := &File{}
	layout, err := file.readHeader(header)
	if err != nil {
		return nil, fmt.Errorf("line %d: %w", line, err)
	}
	for n := 1; ; n++ {
		cells, line, err := in.next()
		if errors.Is(err, io.EOF) {
			file.warnOfCodePage(data)
			return file, nil
		}
		if progress != nil && n%progressEvery == 0 {
			progress(n, 1-float64(in.unread())/float64(len(text)))
		}
		// Files joined end to end repeat their header.
		if err == nil && (isBlank(cells) || slices.EqualFunc(cells, header, strings.EqualFold)) {
			continue
		}
		if len(file.Problems) == maxProblems {
			file.Problems = append(file.Problems, Problem{line, fmt.Sprintf("this row and the rest were not read, after %d bad ones", maxProblems)})
			return file, nil
		}
		var m idmap.Mapping
		if err == nil {
			m, err = readRow(layout, cells)
		}
		if err != nil {
			file.Problems = append(file.Problems, Problem{line, err.Error()})
			continue
		}
		file.Mappings, file.Lines = append(file.Mappings, m), append(file.Lines, line)
	}
}

// warnOfCodePage shows how a name came out, if the file did not say which code page it is in.
func (f *File) warnOfCodePage(data []byte) {
	if !textfile.Guessed(data) {
		return
	}
	for i, m := range f.Mappings {
		if utf8.RuneCountInString(m.Name) < len(m.Name) {
			f.Warnings = append(f.Warnings, fmt.Sprintf("the file is not UTF-8, and was read as Windows-1252: "+
				"if the name %q on line %d looks wrong, save the file as CSV UTF-8", m.Name, f.Lines[i]))
			return
		}
	}
}

// separatorLine is Excel's way to name the separator.
var separatorLine = regexp.MustCompile(`(?i)\A"?sep=([\t,;|:^~])"?[,;\t ]*\n`)

// findHeader tries each separator until some row names the two required columns.
func findHeader(text []byte) (in *rows, header []string, line int, err error) {
	if len(bytes.TrimSpace(text)) == 0 {
		return nil, nil, 0, errors.New("the file is empty")
	}
	separators := ",;\t|"
	if match := separatorLine.FindSubmatch(text); match != nil {
		separators = string(match[1]) + separators
	}
	err = errors.New("no header: a row near the top must name the columns, such as mc_id,issi,profile,home,name")
	for _, separator := range separators {
		in = newRows(text, separator, 0)
		for range headerWithin {
			cells, line, end := in.next()
			// A header further down must not turn a mapping into a title.
			if errors.Is(end, io.EOF) || slices.ContainsFunc(cells, looksLikeID) {
				break
			}
			switch id, issi := names(cells, MCID), names(cells, ISSI); {
			case id && issi:
				return in, slices.Clone(cells), line, nil
			case id:
				err = fmt.Errorf("line %d: the header has no %s column", line, ISSI)
			case issi:
				err = fmt.Errorf("line %d: the header has no %s column", line, MCID)
			}
		}
	}
	return nil, nil, 0, err
}

func names(cells []string, c Column) bool {
	return slices.ContainsFunc(cells, func(cell string) bool {
		if len(cell) < len(ISSI) {
			return false // this spares a row of a great many short cells the work below
		}
		f := fieldNamed(cell)
		return f != nil && f.column == c
	})
}

func looksLikeID(cell string) bool {
	cell = strings.ToLower(cell)
	return strings.HasPrefix(cell, "sip:") || strings.HasPrefix(cell, "sips:")
}

func isBlank(cells []string) bool {
	return !slices.ContainsFunc(cells, func(cell string) bool { return cell != "" })
}

// readHeader returns the field of each cell, nil for one that is ignored.
func (f *File) readHeader(header []string) ([]*field, error) {
	for header[len(header)-1] == "" {
		header = header[:len(header)-1]
	}
	layout := make([]*field, len(header))
	for i, cell := range header {
		layout[i] = fieldNamed(cell)
		switch {
		case layout[i] == nil && cell == "":
		case layout[i] == nil:
			f.Warnings = append(f.Warnings, fmt.Sprintf("the column %.40q is not known, and was ignored", cell))
		case slices.Contains(f.Columns, layout[i].column):
			return nil, fmt.Errorf("the header has two %s columns", layout[i].column)
		default:
			f.Columns = append(f.Columns, layout[i].column)
		}
	}
	return layout, nil
}

func readRow(layout []*field, cells []string) (idmap.Mapping, error) {
	m := idmap.Mapping{Home: idmap.HomeTETRA}
	if len(cells) > len(layout) && !isBlank(cells[len(layout):]) {
		return m, fmt.Errorf("%d cells under %d headings: put quotes round a cell that holds the separator", len(cells), len(layout))
	}
	var faults []string
	for i, f := range layout {
		if f == nil {
			continue
		}
		// Spreadsheets leave out the empty cells at a row's end.
		var cell string
		if i < len(cells) {
			cell = restore(cells[i])
		}
		if err := f.parse(&m, cell); err != nil {
			reason := err.Error()
			if invalid := (*idmap.FieldError)(nil); errors.As(err, &invalid) {
				reason = invalid.Reason
			}
			faults = append(faults, fmt.Sprintf("%s: %s", f.column, reason))
		}
	}
	if faults != nil {
		return m, errors.New(strings.Join(faults, "; "))
	}
	return m, m.Validate()
}
