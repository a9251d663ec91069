// Package display writes the admin API's messages as tables for people, and as
// JSON for scripts. No text that it is given can drive a terminal.
package display

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
)

// unsafe is what moves a terminal's cursor, or reorders what it shows.
func unsafe(r rune) bool {
	return (r < ' ' || r > '~') && unicode.In(r, unicode.Cc, unicode.Bidi_Control, unicode.Zl, unicode.Zp)
}

func escape(s string, as func(rune) string) string {
	if !strings.ContainsFunc(s, unsafe) {
		return s
	}
	var b strings.Builder
	for _, r := range s {
		if unsafe(r) {
			b.WriteString(as(r))
		} else {
			b.WriteRune(r)
		}
	}
	return b.String()
}

// Text returns s as one line, with its control characters written as escapes.
func Text(s string) string {
	return escape(strings.ToValidUTF8(s, "\ufffd"), func(r rune) string { return strings.Trim(strconv.QuoteRuneToASCII(r), "'") })
}

// Printer writes to one output. Its first failure sticks, and Flush returns it.
type Printer struct {
	// JSON is set if Message writes JSON in place of what is for people.
	JSON bool

	out *bufio.Writer
	err error
	// rows wait for their table's widths. Those last until it ends, so that a stream's rows line up.
	rows   [][]string
	widths []int
}

// NewPrinter returns a Printer on w.
func NewPrinter(w io.Writer, asJSON bool) *Printer {
	return &Printer{JSON: asJSON, out: bufio.NewWriter(w)}
}

// Row adds a row to the table, for the next Flush to write. An empty cell shows as a dash.
func (p *Printer) Row(cells ...string) {
	row := make([]string, len(cells))
	for i, cell := range cells {
		row[i] = cmp.Or(Text(cell), "-")
		if i == len(p.widths) {
			p.widths = append(p.widths, 0)
		}
		p.widths[i] = max(p.widths[i], utf8.RuneCountInString(row[i]))
	}
	p.rows = append(p.rows, row)
}

// Line ends the table, and writes a line at once.
func (p *Printer) Line(text string) {
	p.line(Text(text))
	_ = p.Flush() // the next one returns it too
}

// The writer keeps its own first failure, for Flush.
func (p *Printer) line(safe string) {
	p.writeRows()
	p.widths = nil
	fmt.Fprintln(p.out, safe)
}

func (p *Printer) writeRows() {
	for _, row := range p.rows {
		last := len(row) - 1
		for i, cell := range row[:last] {
			fmt.Fprintf(p.out, "%-*s  ", p.widths[i], cell)
		}
		fmt.Fprintln(p.out, row[last])
	}
	p.rows = nil
}

// Flush writes all that waits.
func (p *Printer) Flush() error {
	p.writeRows()
	p.err = cmp.Or(p.err, p.out.Flush())
	return p.err
}

// Message writes m as one line of JSON, or calls forPeople.
func (p *Printer) Message(m proto.Message, forPeople func()) {
	if p.JSON {
		p.Value(p.marshal(m))
	} else {
		forPeople()
	}
}

// Value writes v as one line of JSON.
func (p *Printer) Value(v any) {
	var line bytes.Buffer
	encoder := json.NewEncoder(&line)
	encoder.SetEscapeHTML(false)
	p.err = cmp.Or(p.err, encoder.Encode(v))
	p.line(escape(strings.TrimSuffix(line.String(), "\n"), func(r rune) string { return fmt.Sprintf(`\u%04x`, r) }))
}

func (p *Printer) marshal(m proto.Message) json.RawMessage {
	data, err := protojson.MarshalOptions{UseProtoNames: true}.Marshal(m)
	p.err = cmp.Or(p.err, err)
	return data
}

// field adds a name and its value, if it has one.
func (p *Printer) field(name, value string) {
	if value != "" {
		p.Row(name, value)
	}
}

// phrase joins the parts that are not empty.
func phrase(parts ...string) string {
	return strings.Join(slices.DeleteFunc(parts, func(s string) bool { return s == "" }), ", ")
}

func when(condition bool, text string) string {
	if condition {
		return text
	}
	return ""
}

func number[N uint32 | uint64](n N) string { return strconv.FormatUint(uint64(n), 10) }
