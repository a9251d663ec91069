package pei

import (
	"encoding/hex"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
)

// The air interface services that the gateway reads (6.17.3).
const (
	ServiceSDS    = 12
	ServiceStatus = 13
)

// Kind is what a line from the radio is.
type Kind uint8

// The kinds of line.
const (
	KindNone         Kind = iota // blank, a header that waits for its data, or bad
	KindSDS                      // the data that completes a message
	KindHex                      // hex digits with no header before them
	KindOK                       // the end of a command's answer
	KindError                    // ERROR or +CME ERROR
	KindSending                  // +CMGS, on a message that the radio was given
	KindRegistration             // +CREG
	KindSelection                // +CTSDS
	KindNotice                   // any other result code, or the prompt for data
	KindText                     // an echo, a banner or noise
)

// Line is one line from the radio.
type Line struct {
	Kind Kind
	// Each of these is set for its Kind. With an error, SDS has the calling party if that is known.
	SDS          SDS
	Error        Error
	Sending      Sending
	Registration Registration
	// Selection is the parameters of +CTSDS.
	Selection string
}

// Sending is what a +CMGS says (6.13.2.4).
type Sending struct {
	// Instance is the radio's number for the message. Some radios give all the same one.
	Instance int
	// Sent and Failed are both false while the message has not been on the air.
	Sent, Failed bool
}

// SDS is a message as +CTSDSR gives it.
type SDS struct {
	Service         int
	Calling, Called Identity
	Data            []byte
	Bits            int
}

// Identity is an SSI, or with its Network a TSI. It is zero if the radio left it out.
type Identity struct {
	Network sds.Network
	SSI     idmap.ISSI
}

// Parser reads what a PEI port prints, line by line. The zero Parser is ready.
type Parser struct {
	header  SDS
	waiting bool
	// skip is set after a bad header, whose data must not be read as anything.
	skip bool
	// inNotice is set after a result code, which may go on for more lines (6.4.6.4).
	inNotice bool
}

// Parse reads one line. An error never quotes it, and never spoils the next.
func (p *Parser) Parse(line string) (Line, error) {
	line = strings.Trim(line, " \t\r\n\x00")
	if line == strings.TrimSpace(prompt) {
		return Line{Kind: KindNotice}, nil
	}
	line = strings.TrimPrefix(line, prompt)
	inNotice := p.inNotice
	p.inNotice = false
	// A radio that starts up can leave noise before a header.
	if _, fields, ok := strings.Cut(line, "+CTSDSR:"); ok {
		lost := p.End()
		header, err := parseHeader(fields)
		p.header, p.waiting, p.skip = header, err == nil, err != nil
		return Line{}, errors.Join(lost, err)
	}
	if l, ok := parseAnswer(line); ok {
		return l, nil
	}
	// Any other line ends the wait: it may be a damaged header, and the data
	// after that must not be given to the sender before it.
	waiting, skip := p.waiting, p.skip
	p.waiting, p.skip = false, false
	about := Line{SDS: SDS{Calling: p.header.Calling}}
	bad := strings.IndexFunc(line, func(r rune) bool { return !strings.ContainsRune("0123456789ABCDEFabcdef", r) })
	switch {
	case waiting && bad >= 0:
		return about, fmt.Errorf("pei: data from %d: at character %d: not a hex digit", p.header.Calling.SSI, bad)
	case waiting:
		m, err := complete(p.header, line)
		if err != nil {
			return about, err
		}
		return Line{Kind: KindSDS, SDS: m}, nil
	case bad < 0 && skip:
		return Line{}, nil
	case bad < 0:
		return Line{Kind: KindHex}, nil
	case line[0] == '+' || isCallResult(line) || inNotice && '0' <= line[0] && line[0] <= '9':
		p.inNotice = true
		return Line{Kind: KindNotice}, nil
	}
	return Line{Kind: KindText}, nil
}

// isCallResult reports whether line is one of V.250's results about a call (6.5.2).
func isCallResult(line string) bool {
	return line == "RING" || line == "BUSY" || strings.HasPrefix(line, "NO ") || strings.HasPrefix(line, "CONNECT")
}

// End reports a header whose data never came, and forgets it.
func (p *Parser) End() error {
	waiting := p.waiting
	p.waiting, p.skip = false, false
	if waiting {
		return fmt.Errorf("pei: the +CTSDSR from %d has no data", p.header.Calling.SSI)
	}
	return nil
}

// parseAnswer reads the lines that can stand between a header and its data.
func parseAnswer(line string) (Line, bool) {
	switch line {
	case "":
		return Line{}, true
	case "OK":
		return Line{Kind: KindOK}, true
	case "ERROR":
		return Line{Kind: KindError, Error: errNoCode}, true
	}
	name, text, _ := strings.Cut(line, ":")
	f := parameters(text)
	first, err := strconv.ParseUint(f[0], 10, 16)
	switch {
	case name == "+CME ERROR" && err != nil:
		return Line{Kind: KindError, Error: errNoCode}, true
	case name == "+CME ERROR":
		return Line{Kind: KindError, Error: Error(first)}, true
	case name == "+CMGS":
		status := append(f, "")[1] // 6.17.51
		return Line{Kind: KindSending, Sending: Sending{Instance: int(first), Sent: status == "4", Failed: status == "5"}}, true
	case name == "+CREG" && err == nil:
		return Line{Kind: KindRegistration, Registration: Registration(first)}, true
	case name == "+CTSDS" && err == nil:
		return Line{Kind: KindSelection, Selection: text}, true
	}
	return Line{}, false
}

// parameters splits a list, of which any may be empty (6.4.4).
func parameters(list string) []string {
	f := strings.Split(list, ",")
	for i := range f {
		f[i] = strings.Trim(f[i], ` "`)
	}
	return f
}

// parseHeader reads <service>,[<calling>],[<type>],<called>,<type>,<bits> (6.13.3.3).
// It ignores whatever follows, as 6.4.4 asks.
func parseHeader(fields string) (SDS, error) {
	f := parameters(fields)
	if len(f) < 6 {
		return SDS{}, fmt.Errorf("pei: +CTSDSR has %d fields, and needs at least 6", len(f))
	}
	service, err := strconv.ParseUint(f[0], 10, 8)
	if err != nil {
		return SDS{}, errors.New("pei: +CTSDSR: field 1 is not a service")
	}
	calling, err := parseIdentity(f[1], f[2])
	if err != nil {
		return SDS{}, fmt.Errorf("pei: +CTSDSR: field 2, the calling party: %w", err)
	}
	called, err := parseIdentity(f[3], f[4])
	if err != nil {
		return SDS{}, fmt.Errorf("pei: +CTSDSR: field 4, the called party: %w", err)
	}
	bits, err := strconv.Atoi(f[5])
	if err != nil || bits < 1 || bits > sds.MaxBits {
		return SDS{}, fmt.Errorf("pei: +CTSDSR: field 6 is not a length of 1 to %d bits", sds.MaxBits)
	}
	return SDS{Service: int(service), Calling: calling, Called: called, Bits: bits}, nil
}

// The types of identity that name a TETRA terminal (6.17.12).
const typeSSI, typeTSI, typeExtendedTSI = "0", "1", "5"

// parseIdentity reads the forms of 6.5.3.
func parseIdentity(digits, kind string) (Identity, error) {
	const longestSSI, maxMCC, maxMNC = 8, 1<<10 - 1, 1<<14 - 1
	n := len(digits)
	var mccDigits, mncDigits int
	switch {
	case n == 0:
		return Identity{}, nil
	case kind != "" && kind != typeSSI && kind != typeTSI && kind != typeExtendedTSI:
		return Identity{}, errors.New("its type is neither SSI nor TSI")
	case strings.Trim(digits, "0123456789") != "":
		return Identity{}, errors.New("not a number")
	case kind == typeSSI || kind == "" && n <= longestSSI:
	case n == 17: // radios print the extended form as type 1 too
		mccDigits, mncDigits = 4, 5
	case kind == typeExtendedTSI:
		return Identity{}, fmt.Errorf("an extended TSI has 17 digits, and this has %d", n)
	case n == 16: // not in the standard, but in logs of real radios
		mccDigits, mncDigits = 3, 5
	case n >= 8 && n <= 15:
		mccDigits, mncDigits = 3, 4
	default:
		return Identity{}, fmt.Errorf("a TSI has 8 to 17 digits, and this has %d", n)
	}
	mcc, _ := strconv.Atoi(digits[:mccDigits]) // zero for an SSI
	mnc, _ := strconv.Atoi(digits[mccDigits:][:mncDigits])
	ssi, err := strconv.ParseUint(digits[mccDigits+mncDigits:], 10, 24)
	switch {
	case err != nil:
		return Identity{}, errors.New("the SSI does not fit in 24 bits")
	case mcc > maxMCC || mnc > maxMNC:
		return Identity{}, errors.New("the MCC or the MNC is out of range")
	}
	return Identity{sds.Network{MCC: uint32(mcc), MNC: uint32(mnc)}, idmap.ISSI(ssi)}, nil
}

// complete joins a header to its data, which radios pad to a digit (6.3) or to an octet.
func complete(m SDS, digits string) (SDS, error) {
	least, whole := (m.Bits+3)/4, (m.Bits+7)/8*2
	if len(digits) < least || len(strings.TrimRight(digits, "0")) > whole {
		return SDS{}, fmt.Errorf("pei: data from %d: at character %d: %d bits need %d hex digits, and there are %d",
			m.Calling.SSI, min(len(digits), whole), m.Bits, least, len(digits))
	}
	// Zeros past the last octet are padding, unless they let the data start later as well.
	if m.Service == ServiceSDS && least >= 2 && len(digits) > whole && strings.Contains(digits[1:len(digits)-least+2], digits[:2]) {
		return SDS{}, fmt.Errorf("pei: data from %d: there are %d hex digits too many, and they may be at its start", m.Calling.SSI, len(digits)-least)
	}
	data, err := hex.DecodeString((digits + "0")[:whole])
	if err != nil {
		return SDS{}, fmt.Errorf("pei: data from %d: %w", m.Calling.SSI, err)
	}
	data[len(data)-1] &= 0xFF << (8*len(data) - m.Bits)
	m.Data = data
	return m, nil
}
