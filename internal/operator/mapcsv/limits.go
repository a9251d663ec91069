package mapcsv

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/tetra-iwf/tetra-iwf/internal/platform/textfile"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/xlsx"
)

// An import is held whole, so these bound its memory. A million mappings in UTF-16 are about 150 MiB.
const (
	// MaxSize is the bytes of a file, and of what is unpacked of a workbook.
	MaxSize = 256 << 20
	// MaxRows is the mappings of an import.
	MaxRows = 4_000_000
	// maxRow is the bytes of a line, and of a row whose quoted cells span several.
	maxRow = 64 << 10
	// maxProblems is the bad rows after which reading stops.
	maxProblems = 10_000
)

var limits = textfile.Limits{Size: MaxSize, Line: maxRow}

// Load returns all of r for Read, and stops at the first line that is too long.
func Load(r io.Reader) ([]byte, error) {
	in := bufio.NewReader(r)
	start, err := in.Peek(4)
	switch {
	case err != nil && !errors.Is(err, io.EOF):
		return nil, err
	case xlsx.Is(start):
		return textfile.Limits{Size: MaxSize}.Read(in)
	}
	return limits.Read(in)
}

var errManyRows = fmt.Errorf("the file is over the limit of %d rows", MaxRows)

// checkText refuses decoded text that is beyond the limits, before any of it becomes rows.
func checkText(text []byte) error {
	if err := limits.Check(text); err != nil {
		return err
	}
	filled := 0
	for line := range bytes.Lines(text) {
		if len(line) > len("\n") {
			filled++
		}
		if filled > MaxRows+headerWithin {
			return errManyRows
		}
	}
	return nil
}

var errLongRow = errors.New("the row is too long")

// window lets a csv.Reader see text only up to end, so that an open quote cannot make one row of the whole file.
type window struct {
	text    []byte
	at, end int
}

func (w *window) Read(p []byte) (int, error) {
	switch {
	case w.at == len(w.text):
		return 0, io.EOF
	case w.at >= w.end:
		return 0, errLongRow
	}
	n := copy(p, w.text[w.at:min(w.end, len(w.text))])
	w.at += n
	return n, nil
}
