package lip

import (
	"fmt"
	"slices"
)

// Element is a type 5 information element (6.4), held by value: Status(5), Trigger{...}.
type Element interface {
	ID() ElementID
	// code writes the element, or reads one of its type and returns that.
	code(c *codec) Element
}

// ElementID is the type 5 element identifier (6.3.86).
type ElementID uint8

type elementType struct {
	zero Element
	name string
}

var elementTypes = func() (byID [256]elementType) {
	for _, t := range []elementType{
		{WantDirection{}, "direction of travel and accuracy"},
		{UserData{}, "extended user defined data"},
		{WantPosition{}, "horizontal position and accuracy"},
		{WantVelocity{}, "horizontal velocity and accuracy"},
		{Destination{}, "location information destination"},
		{WantAltitude{}, "location altitude and accuracy"},
		{Reference(0), "location message reference"},
		{MaxAge(0), "maximum information age"},
		{MaxResponseTime(0), "maximum response time"},
		{Lifetime(0), "default enable/disable lifetime"},
		{Priority(0), "request priority"},
		{Result(0), "result code"},
		{SDSType1(0), "SDS type-1 value"},
		{StartTime{}, "start time"},
		{Status(0), "status value"},
		{StopTime{}, "stop time"},
		{Terminal{}, "terminal or location identification"},
		{Trigger{}, "trigger definition"},
		{Removal{}, "trigger removal"},
		{WantVerticalVelocity{}, "vertical velocity and accuracy"},
		{TemporaryParameters(nil), "temporary control parameter definition"},
		{BacklogAvailable(0), "backlog information available"},
		{continuation(false), "backlog continuation state"},
	} {
		byID[t.zero.ID()] = t
	}
	return byID
}()

func (id ElementID) String() string {
	if name := elementTypes[id].name; name != "" {
		return name
	}
	return nameOf(nil, id)
}

// Elements is a PDU's optional part, in the order sent. Any element may stand in any PDU.
type Elements []Element

// ElementsOf returns the Elements field of any PDU, or nil for a short report, which has none.
func ElementsOf(p PDU) *Elements {
	switch p := p.(type) {
	case *LongReport:
		return &p.Elements
	case *Acknowledgement:
		return &p.Elements
	case *ImmediateRequest:
		return &p.Elements
	case *ParametersRequest:
		return &p.Elements
	case *ParametersResponse:
		return &p.Elements
	case *ReportParametersRequest:
		return &p.Elements
	case *ReportParametersResponse:
		return &p.Elements
	case *AddTriggersRequest:
		return &p.Elements
	case *AddTriggersResponse:
		return &p.Elements
	case *RemoveTriggersRequest:
		return &p.Elements
	case *RemoveTriggersResponse:
		return &p.Elements
	case *ReportTriggersRequest:
		return &p.Elements
	case *ReportTriggersResponse:
		return &p.Elements
	case *EnableRequest:
		return &p.Elements
	case *EnableResponse:
		return &p.Elements
	case *TemporaryControlRequest:
		return &p.Elements
	case *TemporaryControlResponse:
		return &p.Elements
	case *BacklogRequest:
		return &p.Elements
	case *BacklogResponse:
		return &p.Elements
	}
	return nil
}

// Find returns the first element of type T.
func Find[T Element](elements Elements) (found T, ok bool) {
	for _, e := range elements {
		found, ok = e.(T)
		if ok {
			break
		}
	}
	return found, ok
}

// All returns the elements of type T.
func All[T Element](elements Elements) (all []T) {
	for _, e := range elements {
		if found, ok := e.(T); ok {
			all = append(all, found)
		}
	}
	return all
}

// Has reports whether there is an element with that identifier, even an [Unknown] one.
func (es Elements) Has(id ElementID) bool {
	return slices.ContainsFunc(es, func(e Element) bool { return e.ID() == id })
}

// Unknown is an element with a reserved identifier, or with a known identifier and contents
// that this version of the standard does not define. It is written back as it was read.
type Unknown struct {
	Identifier ElementID
	BitString
}

// ID implements [Element].
func (u Unknown) ID() ElementID { return u.Identifier }

func (u Unknown) code(c *codec) Element {
	u.layout(c)
	return u
}

// BitString is the first Bits bits of Data. As an element of more than 63 bits it is
// filled with ones to whole octets, which its receiver cannot tell from data.
type BitString struct {
	Data []byte
	Bits int
}

func (b *BitString) layout(c *codec) {
	if !c.encoding {
		b.Data, b.Bits = make([]byte, (c.left()+7)/8), c.left()
	} else if b.Bits < 0 || b.Bits > 8*len(b.Data) {
		c.fail(fmt.Sprintf("a bit string of %d bits has %d octets", b.Bits, len(b.Data)))
		return
	}
	c.run("data", func() string {
		for at := 0; at < b.Bits; at += 8 {
			n := min(8, b.Bits-at)
			v := c.bits("data", uint64(b.Data[at/8]>>(8-n)), n)
			if !c.encoding {
				b.Data[at/8] = byte(v) << (8 - n)
			}
		}
		if c.encoding {
			return ""
		}
		return fmt.Sprintf("%X", b.Data)
	})
}

// An element is an identifier of 5 bits, a length of 6, and its data. Length 0 is
// followed by 7 more bits, which count the octets beyond the first 7 (6.4.2, 6.4.3).
const (
	shortestElement = 5 + 6 + 1
	longestInBits   = 63
	uncountedOctets = 7
	longestInOctets = uncountedOctets + 127
)

func (es *Elements) layout(c *codec) {
	for i := 0; c.encoding && i < len(*es); i++ {
		c.element((*es)[i])
	}
	for c.hasElement() {
		*es = append(*es, c.element(nil))
	}
}

func (c *codec) hasElement() bool { return !c.encoding && c.err == nil && c.left() >= shortestElement }

// element writes e, or reads an element and returns it.
func (c *codec) element(e Element) Element {
	if !c.encoding {
		return c.readElement(c.elementHeader(0, 0))
	}
	body := codec{encoding: true}
	e.code(&body)
	if body.at > longestInBits {
		fill := -body.at & 7
		body.put(1<<fill-1, fill)
	}
	switch {
	case body.err != nil:
		c.fail(fmt.Sprintf("%v: %v", e.ID(), body.err))
	case body.foreign:
		c.fail(fmt.Sprintf("%v: its type is reserved", e.ID()))
	case body.at == 0 || body.at > 8*longestInOctets:
		c.fail(fmt.Sprintf("%v: %d bits is not between 1 bit and %d octets", e.ID(), body.at, longestInOctets))
	default:
		c.elementHeader(e.ID(), body.at)
		(&BitString{body.data, body.at}).layout(c)
	}
	return e
}

func (c *codec) elementHeader(id ElementID, bits int) (ElementID, int) {
	var length, extension uint8
	if bits <= longestInBits {
		length = uint8(bits)
	} else {
		extension = uint8(bits/8 - uncountedOctets)
	}
	coded(c, "element", &id, 5)
	c.depth++
	number(c, "length", &length, 6)
	if length == 0 {
		number(c, "length extension", &extension, 7)
		if extension == 0 {
			c.reserved("length extension", 0, 7)
		}
	}
	c.depth--
	if length == 0 {
		return id, 8 * (int(extension) + uncountedOctets)
	}
	return id, int(length)
}

func (c *codec) readElement(id ElementID, bits int) (e Element) {
	c.need(id.String(), bits)
	if c.err != nil {
		return nil
	}
	start, end, shown := c.at, c.end, len(c.fields)
	c.end, c.filled = start+bits, bits > longestInBits
	c.depth++
	if zero := elementTypes[id].zero; zero != nil {
		e = zero.code(c)
	}
	if c.err == nil && (c.foreign || c.more()) {
		c.at, c.fields = start, c.fields[:shown]
		e = Unknown{Identifier: id}.code(c)
	}
	c.depth--
	c.at, c.end, c.foreign = c.end, end, false
	return e
}
