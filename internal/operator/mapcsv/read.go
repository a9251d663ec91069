package mapcsv

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/tetra-iwf/tetra-iwf/idmap"
)

// progressEvery is the number of rows between two calls of Progress.
const progressEvery = 50_000

// File is what a file of mappings says. Clashes between its rows are the directory's to find.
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

// Options is what Read may be told.
type Options struct {
	// Home is the network whose radios may be given by their ITSI.
	Home Network
	// Sheet names the one to read. By default it is a workbook's first with a header.
	Sheet string
	// Progress is told, on a long file, the rows read so far and their share of the file, from 0 to 1.
	Progress func(rows int, share float64)
}

// Read reads a whole file, CSV or a workbook. The error is for one that
// cannot be read at all: bad rows are in Problems. o may be nil.
func Read(data []byte, o *Options) (*File, error) {
	o = cmp.Or(o, new(Options))
	table, err := openMappings(data, o.Sheet)
	if err != nil {
		return nil, err
	}
	file := &File{Warnings: table.Warnings}
	r := reader{home: o.Home}
	if r.layout, err = file.readHeader(table.Header); err != nil {
		return nil, fmt.Errorf("line %d: %w", table.HeaderLine, err)
	}
	n := 0
	for row := range table.Rows() {
		if n++; o.Progress != nil && n%progressEvery == 0 {
			o.Progress(n, table.source.share())
		}
		if len(file.Problems) == maxProblems {
			file.Problems = append(file.Problems, Problem{row.Line, fmt.Sprintf("this row and the rest were not read, after %d bad ones", maxProblems)})
			break
		}
		if m, err := r.read(row); err != nil {
			file.Problems = append(file.Problems, Problem{row.Line, err.Error()})
		} else {
			file.Mappings, file.Lines = append(file.Mappings, m), append(file.Lines, row.Line)
		}
	}
	file.Warnings = append(file.Warnings, r.seen.warnings()...)
	if table.guessed {
		file.warnOfCodePage()
	}
	return file, nil
}

// openMappings finds the row that names the two required columns.
func openMappings(data []byte, sheet string) (*Table, error) {
	var has, lacks Column
	table, err := OpenTable(data, sheet, func(cells []string) bool {
		id, issi := names(cells, MCID), names(cells, ISSI)
		if id && !issi {
			has, lacks = MCID, ISSI
		} else if issi && !id {
			has, lacks = ISSI, MCID
		}
		return id && issi
	})
	switch {
	case !errors.Is(err, ErrNoHeader):
		return table, err
	case lacks == "":
		return nil, fmt.Errorf("%w, such as mc_id,issi,profile,home,name", err)
	}
	if table, err = OpenTable(data, sheet, func(cells []string) bool { return names(cells, has) }); err != nil {
		return nil, err
	}
	return nil, fmt.Errorf("line %d: the header has no %s column", table.HeaderLine, lacks)
}

// warnOfCodePage shows how a name came out, if the file did not say which code page it is in.
func (f *File) warnOfCodePage() {
	for i, m := range f.Mappings {
		if utf8.RuneCountInString(m.Name) < len(m.Name) {
			f.Warnings = append(f.Warnings, fmt.Sprintf("the file is not UTF-8, and was read as Windows-1252: "+
				"if the name %q on line %d looks wrong, save the file as CSV UTF-8", m.Name, f.Lines[i]))
			return
		}
	}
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

// reader turns rows into mappings.
type reader struct {
	layout []*field
	home   Network
	seen   sightings
}

func (r *reader) read(row Row) (idmap.Mapping, error) {
	m, cells := idmap.Mapping{Home: idmap.HomeTETRA}, row.Cells
	if row.Err != nil {
		return m, row.Err
	}
	if len(cells) > len(r.layout) && !isBlank(cells[len(r.layout):]) {
		return m, fmt.Errorf("%d cells under %d headings: put quotes round a cell that holds the separator", len(cells), len(r.layout))
	}
	var faults []string
	for i, f := range r.layout {
		if f == nil {
			continue
		}
		// Spreadsheets leave out the empty cells at a row's end.
		var cell string
		if i < len(cells) {
			cell = cells[i]
		}
		if err := r.parse(f, &m, cell); err != nil {
			reason := err.Error()
			if invalid := (*idmap.FieldError)(nil); errors.As(err, &invalid) {
				reason = invalid.Reason
			}
			faults = append(faults, fmt.Sprintf("%s: %s", f.column, reason))
		} else {
			r.seen.look(f.column, cell, row.Line)
		}
	}
	if faults != nil {
		return m, errors.New(strings.Join(faults, "; "))
	}
	return m, m.Validate()
}

func (r *reader) parse(f *field, m *idmap.Mapping, cell string) (err error) {
	if f.parse == nil {
		m.ISSI, err = r.home.ParseISSI(cell)
		return err
	}
	return f.parse(m, cell)
}
