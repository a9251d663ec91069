package lip

import (
	"fmt"
	"strings"
)

// Field is one line of a [View].
type Field struct {
	Name string
	// Offset and Bits say where the field is.
	Offset, Bits int
	// Depth is 0 in the PDU itself, and one more inside each element or enclosed report.
	Depth int
	// Value is the field's bits. It is 0 for a run of digits, text or opaque data.
	Value uint64
	// Meaning is empty for a plain number.
	Meaning string
}

// View is a PDU field by field.
type View []Field

// Fields returns what [Decode] reads, in order. With an error, it returns the fields before the fault.
func Fields(data []byte, bits int) (View, error) {
	_, fields, err := decode(data, bits, true)
	return fields, err
}

// String returns a table for people, with a heading.
func (v View) String() string {
	const row = "%4v %4v  %-38s %9v  %s"
	var b strings.Builder
	fmt.Fprintf(&b, row+"\n", "bit", "bits", "field", "value", "meaning")
	for _, f := range v {
		line := fmt.Sprintf(row, f.Offset, f.Bits, strings.Repeat("  ", f.Depth)+f.Name, f.Value, f.Meaning)
		b.WriteString(strings.TrimRight(line, " ") + "\n")
	}
	return b.String()
}
