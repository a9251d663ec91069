// Package display writes the admin API's messages as tables for people, and as
// JSON for scripts. No text that it is given can drive a terminal.
package display

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
	"unicode"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
)

// unsafe is what moves a terminal's cursor, or reorders what it shows.
func unsafe(r rune) bool {
	return unicode.In(r, unicode.Cc, unicode.Bidi_Control, unicode.Zl, unicode.Zp)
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

	table *tabwriter.Writer
	out   io.Writer
	err   error
}

// NewPrinter returns a Printer on w.
func NewPrinter(w io.Writer, asJSON bool) *Printer {
	return &Printer{JSON: asJSON, out: w, table: tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)}
}

// Row adds a row to the table that the next Flush writes. An empty cell shows as a dash.
func (p *Printer) Row(cells ...string) {
	safe := make([]string, len(cells))
	for i, cell := range cells {
		safe[i] = cmp.Or(Text(cell), "-")
	}
	_, err := fmt.Fprintln(p.table, strings.Join(safe, "\t"))
	p.err = cmp.Or(p.err, err)
}

// Line ends the table, and writes a line.
func (p *Printer) Line(text string) { p.write(Text(text) + "\n") }

func (p *Printer) write(text string) {
	if p.Flush() == nil {
		_, p.err = io.WriteString(p.out, text)
	}
}

// Flush ends the table.
func (p *Printer) Flush() error {
	p.err = cmp.Or(p.err, p.table.Flush())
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
	p.write(escape(strings.TrimSuffix(line.String(), "\n"), func(r rune) string { return fmt.Sprintf(`\u%04x`, r) }) + "\n")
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
