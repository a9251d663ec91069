// Package lrrp reads and writes Motorola's Location Request and Response
// Protocol in its binary form, MBXML.
//
// A [Document] holds the tokens as they were sent. [Request] and [Report] hold
// what they mean, and are all that most callers need.
//
// The specifications are not public. The token tables join Motorola's Dimetra
// training text with what open decoders agree on, and mark what is inferred.
package lrrp

import (
	"bytes"
	"errors"
	"fmt"
)

// ApplicationID stands before the documents in an SDS message, after the
// protocol identifier and any SDS-TL header. Packet data goes without it.
const ApplicationID = 0x80

// Kind is a document identifier.
type Kind uint8

// The documents of the four services.
const (
	ImmediateRequest  Kind = 0x05
	ImmediateReport   Kind = 0x07
	TriggeredRequest  Kind = 0x09
	TriggeredAnswer   Kind = 0x0B
	TriggeredReport   Kind = 0x0D
	StopRequest       Kind = 0x0F
	StopAnswer        Kind = 0x11
	UnsolicitedReport Kind = 0x13
	VersionRequest    Kind = 0x14
	VersionReport     Kind = 0x15
)

var kindNames = [256]string{
	ImmediateRequest:  "Immediate-Location-Request",
	ImmediateReport:   "Immediate-Location-Report",
	TriggeredRequest:  "Triggered-Location-Request",
	TriggeredAnswer:   "Triggered-Location-Answer",
	TriggeredReport:   "Triggered-Location-Report",
	StopRequest:       "Triggered-Location-Stop-Request",
	StopAnswer:        "Triggered-Location-Stop-Answer",
	UnsolicitedReport: "Unsolicited-Location-Report",
	VersionRequest:    "Location-Protocol-Request",
	VersionReport:     "Location-Protocol-Report",
}

// String returns the name of the document's root element.
func (k Kind) String() string {
	if name := kindNames[k]; name != "" {
		return name
	}
	return fmt.Sprintf("document %02X", uint8(k))
}

// isRequest reports whether the document goes to the device that is located.
func (k Kind) isRequest() bool {
	return k == ImmediateRequest || k == TriggeredRequest || k == StopRequest || k == VersionRequest
}

// tableSource says where a document's constant table comes from.
type tableSource uint8

// A document with a table is sent with the even identifier below its Kind.
const (
	noTable        tableSource = iota
	ownTable                   // the table is in the document
	inheritedTable             // the document reuses the last table before it
)

// Document is one MBXML document. [Decode], [Request.Document] and [Report.Document] make one.
type Document struct {
	Kind Kind
	// Unread is the rest of the document from the first unknown token on.
	// Tokens have no length, so nothing behind such a token can be read.
	Unread []byte

	table tableSource
	// constants is the constant table, inherited or not.
	constants []byte
	elements  []element
}

// element is one token and its value.
type element struct {
	// token means one thing in a request and another in an answer or report.
	token uint8
	// numbers are the token's numeric fields in the order sent: degrees, metres,
	// seconds, metres per second, or a time's 40 bits.
	numbers [7]float64
	// data is the token's opaque field.
	data []byte
}

// Error is what [Decode] returns for data that is not LRRP.
type Error struct {
	// Offset counts octets from the start of the data, from 0.
	Offset int
	Cause  string
}

func (e *Error) Error() string { return fmt.Sprintf("lrrp: at octet %d: %s", e.Offset, e.Cause) }

// Decode reads one or more documents, and keeps no reference to data.
// If any of them is malformed it returns none, and an [*Error].
func Decode(data []byte) ([]Document, error) {
	if len(data) == 0 {
		return nil, &Error{Cause: "there is no document"}
	}
	r := reader{data: bytes.Clone(data)}
	var docs []Document
	var constants []byte
	for r.left() > 0 {
		d := r.document(constants)
		if r.err != nil {
			return nil, r.err
		}
		if d.table == ownTable {
			constants = d.constants
		}
		docs = append(docs, d)
	}
	return docs, nil
}

func (r *reader) document(inherited []byte) Document {
	d := Document{Kind: Kind(r.octet("the document identifier"))}
	if d.Kind%2 == 0 && d.Kind >= ImmediateRequest-1 && d.Kind < UnsolicitedReport {
		d.Kind, d.table = d.Kind+1, ownTable
	}
	if kindNames[d.Kind] == "" {
		r.fail(r.at-1, "%02X is not a document identifier", uint8(d.Kind))
		return d
	}
	size := len(r.opaque(d.Kind.String()))
	if r.err != nil {
		return d
	}
	body := reader{data: r.data[:r.at:r.at], at: r.at - size}
	if d.table == ownTable {
		size := body.uintvar("the constant table's size")
		if size == inheritedSize {
			d.table, d.constants = inheritedTable, inherited
		} else {
			d.constants = body.take(size, "the constant table")
		}
	}
	tokens := d.Kind.tokens()
	d.elements = make([]element, 0, min(body.left(), 6))
	for body.left() > 0 {
		e := element{token: body.data[body.at]}
		t := &tokens[e.token]
		if t.name == "" {
			d.Unread = body.data[body.at:]
			break
		}
		body.at++
		for i, f := range t.fields {
			if f.coding == opaque {
				e.data = body.opaque(f.name)
			} else {
				e.numbers[i] = body.number(f)
			}
		}
		d.elements = append(d.elements, e)
	}
	r.err = body.err
	return d
}

// inheritedSize, as the size of a constant table, stands for the last table.
const inheritedSize = 1

// Encode writes documents one after another, each number in its shortest form.
func Encode(docs ...Document) ([]byte, error) {
	var out []byte
	for _, d := range docs {
		body, err := d.body()
		if err != nil {
			return nil, fmt.Errorf("lrrp: %v: %w", d.Kind, err)
		}
		id := byte(d.Kind)
		if d.table != noTable {
			id--
		}
		out = appendOpaque(append(out, id), body)
	}
	return out, nil
}

func (d Document) body() ([]byte, error) {
	b := make([]byte, 0, 48)
	switch {
	case kindNames[d.Kind] == "":
		return nil, errors.New("there is no such kind")
	case d.table == noTable:
	case d.Kind >= VersionRequest:
		return nil, errors.New("this kind takes no constant table")
	case d.table == inheritedTable:
		b = append(b, inheritedSize)
	default:
		b = appendOpaque(b, d.constants)
	}
	tokens := d.Kind.tokens()
	for _, e := range d.elements {
		t := &tokens[e.token]
		if t.name == "" {
			return nil, fmt.Errorf("token %02X is unknown", e.token)
		}
		b = append(b, e.token)
		for i, f := range t.fields {
			switch v := e.numbers[i]; {
			case f.coding == opaque:
				b = appendOpaque(b, e.data)
			case f.coding.holds(v):
				b = f.coding.append(b, v)
			default:
				return nil, fmt.Errorf("%s cannot be %v", f.name, v)
			}
		}
	}
	return append(b, d.Unread...), nil
}

// id returns the request identifier that e holds or points to, if any.
func (d Document) id(e element) []byte {
	switch e.token {
	case tokenIDOctet:
		return []byte{byte(e.numbers[0])}
	case tokenIDOffset:
		if at := e.numbers[0]; at >= 0 && at < float64(len(d.constants)) {
			r := reader{data: d.constants, at: int(at)}
			return r.opaque("a constant")
		}
	}
	return e.data
}

// start returns a document that holds only its request identifier.
func start(kind Kind, id []byte) Document {
	d := Document{Kind: kind}
	if len(id) > 0 {
		d.elements = append(d.elements, element{token: tokenID, data: id})
	}
	return d
}

func (d *Document) add(token uint8, numbers ...float64) {
	e := element{token: token}
	copy(e.numbers[:], numbers)
	d.elements = append(d.elements, e)
}

func (d *Document) addIf(wanted bool, token uint8, numbers ...float64) {
	if wanted {
		d.add(token, numbers...)
	}
}
