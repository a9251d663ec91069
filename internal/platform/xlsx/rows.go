package xlsx

import (
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"strconv"
	"strings"
)

const (
	maxColumns = 1 << 14
	// NoValue is the text of a formula that its workbook holds no result for.
	NoValue = "#UNCALCULATED!"
)

// Rows reads one sheet.
type Rows struct {
	book  *Book
	part  *part
	row   int
	cells []string
	// size is the bytes that the row would have in CSV.
	size int
}

// Rows starts on a sheet.
func (b *Book) Rows(s Sheet) (*Rows, error) {
	p, err := b.open(s.part)
	return &Rows{book: b, part: p}, err
}

// Share returns how much of the sheet has been read, from 0 to 1.
func (r *Rows) Share() float64 {
	return float64(r.part.decoder.InputOffset()) / float64(max(r.part.size, 1))
}

// Next returns the next row that has any text, valid until the next call, and its number from 1.
// The error is io.EOF only at the end of a whole sheet.
func (r *Rows) Next() (cells []string, row int, err error) {
	for {
		token, err := r.part.next()
		if err != nil {
			return nil, r.row + 1, err
		}
		if _, starts := token.(xml.StartElement); !starts || r.part.name() != "row" || r.part.depth != 3 {
			continue
		}
		if err := r.readRow(); err != nil || len(r.cells) > 0 {
			return r.cells, r.row, err
		}
	}
}

func (r *Rows) readRow() error {
	stated, _ := strconv.ParseInt(r.part.attribute("r"), 10, 31) // it may be left out
	r.row, r.cells, r.size = max(r.row+1, int(stated)), r.cells[:0], 0
	column := -1
	return r.part.within(func(p *part) error {
		if p.name() != "c" {
			return nil
		}
		next := cmp.Or(columnOf(p.attribute("r")), column+2) - 1
		if next <= column || next >= maxColumns {
			return p.damaged(errors.New("a cell is out of order, or beyond the last column"))
		}
		column = next
		text, err := r.readCell()
		if err != nil || text == "" {
			return err
		}
		return r.add(column, text)
	})
}

// columnOf returns the column, from 1, of a reference such as AB12. It is 0 if there is none.
func columnOf(reference string) (column int) {
	for _, letter := range strings.ToUpper(reference) {
		if letter < 'A' || letter > 'Z' || column > maxColumns {
			break
		}
		column = 26*column + int(letter-'A') + 1
	}
	return column
}

func (r *Rows) add(column int, text string) error {
	b, size := r.book, column+1-len(r.cells)+len(text)
	r.size, b.text = r.size+size, b.text+size
	switch {
	case r.size > b.limits.Row:
		return fmt.Errorf("the row is over the limit of %d KiB", b.limits.Row>>10)
	case b.text > b.limits.Size:
		return b.tooLarge()
	}
	for len(r.cells) < column {
		r.cells = append(r.cells, "")
	}
	r.cells = append(r.cells, text)
	return nil
}

// readCell returns the text of the cell just started (18.3.1.4). That of a formula is its last result.
func (r *Rows) readCell() (text string, err error) {
	kind, style := r.part.attribute("t"), r.part.attribute("s")
	formula, inline := false, false
	err = r.part.within(func(p *part) (err error) {
		switch p.name() {
		case "f":
			formula = true
		case "is":
			inline = true
			text, err = p.richText()
		case "v":
			var value []byte
			value, err = p.appendText(nil)
			text = string(value)
		}
		return err
	})
	switch {
	case err != nil || inline:
		return text, err
	case kind == "str":
		return unescape(text), nil
	case text == "" && formula:
		return NoValue, nil
	case text == "":
		return "", nil
	case kind == "s":
		shared, found := r.book.shared.at(text)
		if !found {
			return "", r.part.damaged(errors.New("a cell refers to a text that is not there"))
		}
		return shared, nil
	case kind == "b":
		return strings.ToUpper(strconv.FormatBool(text == "1" || text == "true")), nil
	case kind == "" || kind == "n":
		return r.book.number(text, style), nil
	}
	return text, nil // an error's mark, or a date in ISO 8601
}
