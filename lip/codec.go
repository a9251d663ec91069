package lip

import (
	"errors"
	"fmt"
)

// codec walks a layout in one direction. Each layout is written once, as calls
// that take a pointer to a field: decoding fills the field, encoding reads it.
// After the first fault every call does nothing.
type codec struct {
	data []byte
	// at is the next bit. When decoding, end is that of the PDU or of the current element.
	at, end  int
	encoding bool
	err      error

	// filled is set in an element whose length is in octets, so that it may end in fill bits.
	filled bool
	// foreign is set by an element's layout when it meets a form that a later version defines.
	foreign bool

	viewing bool
	depth   int
	fields  []Field
}

func decoder(data []byte, bits int) codec {
	c := codec{data: data, end: bits}
	if bits < 0 || bits > 8*len(data) {
		c.end, c.err = 0, fmt.Errorf("the length is %d bits, but the data has %d", bits, 8*len(data))
	}
	return c
}

func (c *codec) left() int { return c.end - c.at }

func (c *codec) fail(cause string) {
	if c.err == nil {
		c.err = errors.New(cause)
	}
}

// reserved fails on the field just passed, whose value leaves the rest of the layout unknown.
func (c *codec) reserved(name string, value uint8, bits int) {
	c.fail(fmt.Sprintf("%s %d at bit %d is reserved", name, value, c.at-bits))
}

func (c *codec) errorIn(k kind) error { return fmt.Errorf("lip: %s: %w", kinds[k].name, c.err) }

// need fails unless bits more can be read.
func (c *codec) need(name string, bits int) {
	if c.err == nil && c.left() < bits {
		c.fail(fmt.Sprintf("%s needs %d bits at bit %d, %d left", name, bits, c.at, c.left()))
	}
}

// finish checks that only padding is left.
func (c *codec) finish() {
	if c.err == nil && c.left() >= shortestElement {
		c.fail(fmt.Sprintf("%d bits are left over at bit %d", c.left(), c.at))
	}
}

// peek returns up to 32 bits, which must be there.
func (c *codec) peek(bits int) uint64 {
	var v uint64
	end := c.at + bits
	for _, octet := range c.data[c.at/8 : (end+7)/8] {
		v = v<<8 | uint64(octet)
	}
	return v >> (-end & 7) & (1<<bits - 1)
}

func (c *codec) put(v uint64, bits int) {
	for bits > 0 {
		if c.at%8 == 0 {
			c.data = append(c.data, 0)
		}
		room := 8 - c.at%8
		n := min(room, bits)
		bits -= n
		c.data[c.at/8] |= byte(v>>bits&(1<<n-1)) << (room - n)
		c.at += n
	}
}

// bits writes v and returns it, or returns what it reads.
func (c *codec) bits(name string, v uint64, bits int) uint64 {
	switch {
	case c.encoding && v>>bits != 0:
		c.fail(fmt.Sprintf("%s does not fit in %d bits", name, bits))
	case c.encoding:
		c.put(v, bits)
	case c.err != nil || c.left() < bits:
		c.need(name, bits)
	default:
		v = c.peek(bits)
		if c.viewing {
			c.fields = append(c.fields, Field{Name: name, Offset: c.at, Bits: bits, Depth: c.depth, Value: v})
		}
		c.at += bits
	}
	return v
}

// means gives the field just read its meaning in the view.
func (c *codec) means(meaning string) {
	if c.viewing && c.err == nil {
		c.fields[len(c.fields)-1].Meaning = meaning
	}
}

// run shows all that layout reads as one field, with the meaning that it returns.
func (c *codec) run(name string, layout func() (meaning string)) {
	start, viewing := c.at, c.viewing
	c.viewing = false
	meaning := layout()
	c.viewing = viewing
	if viewing && c.err == nil {
		c.fields = append(c.fields, Field{Name: name, Offset: start, Bits: c.at - start, Depth: c.depth, Meaning: meaning})
	}
}

type unsigned interface{ ~uint8 | ~uint16 | ~uint32 }

// code is a number with a meaning.
type code interface {
	unsigned
	fmt.Stringer
}

func number[T unsigned](c *codec, name string, field *T, bits int) {
	v := c.bits(name, uint64(*field), bits)
	if !c.encoding {
		*field = T(v)
	}
}

func coded[T code](c *codec, name string, field *T, bits int) {
	number(c, name, field, bits)
	if c.viewing {
		v := *field
		c.means(v.String())
	}
}

// coordinate is a field in two's complement.
func coordinate[T interface {
	~int32
	fmt.Stringer
}](c *codec, name string, field *T, bits int) {
	spare := 32 - bits
	raw := uint64(uint32(*field) << spare >> spare)
	if *field<<spare>>spare != *field {
		raw = 1 << bits
	}
	raw = c.bits(name, raw, bits)
	if c.encoding {
		return
	}
	v := T(raw) << spare >> spare
	*field = v
	if c.viewing {
		c.means(v.String())
	}
}

func (c *codec) flag(name string, field *bool, unset, set string) {
	var v uint64
	if *field {
		v = 1
	}
	v = c.bits(name, v, 1)
	if !c.encoding {
		*field = v == 1
	}
	c.means([2]string{unset, set}[v])
}

func (c *codec) wantAck(field *bool) { c.flag("acknowledgement request", field, "no", "yes") }

// more reports whether the element being read has more than its fill bits left (6.4.4 note 2).
func (c *codec) more() bool {
	n := c.left()
	return c.err == nil && !c.foreign && n > 0 && (!c.filled || n >= 8 || c.peek(n) != 1<<n-1)
}

// repeat lays out the items of a list that runs to the end of its element.
func repeat[T Trigger | TemporaryParameter | byte](c *codec, list *[]T, layout func(*T)) {
	for i := 0; c.encoding && i < len(*list); i++ {
		layout(&(*list)[i])
	}
	for !c.encoding && c.more() {
		var item T
		layout(&item)
		*list = append(*list, item)
	}
}

// nameOf returns the name of a code in a list with gaps.
func nameOf[T ~uint8](names []string, v T) string {
	if int(v) < len(names) && names[v] != "" {
		return names[v]
	}
	return fmt.Sprintf("reserved (%d)", uint8(v))
}
