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

// ServiceSDS is the air interface service of SDS type 4. A status is 13.
const ServiceSDS = 12

// Kind is what a line from the radio is.
type Kind uint8

// The kinds of line.
const (
	KindNone    Kind = iota // blank, a header that waits for its data, or bad
	KindSDS                 // the data that completes a message
	KindHex                 // hex digits with no header before them
	KindOK                  // the end of a command's answer
	KindError               // ERROR or +CME ERROR
	KindNotSent             // +CMGS: an earlier message failed on the air
	KindNotice              // any other line that starts with a plus sign
	KindText                // an echo, a banner or noise
)

// Line is one line from the radio.
type Line struct {
	Kind Kind
	// SDS is set for KindSDS, and Error for KindError.
	SDS   SDS
	Error Error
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

// Error is the code of a +CME ERROR, or -1 for an error with no code.
type Error int

const (
	errNoCode     Error = -1
	errRegistered Error = 38
	errBusy       Error = 42
)

var errorNames = map[Error]string{
	0: "not sent over the air", 3: "not allowed now", 4: "not supported", 30: "no service",
	31: "no layer 2 acknowledgement", 33: "bad parameter", 34: "parameter out of range", 35: "bad syntax",
	37: "data timed out", errRegistered: "already registered", 41: "transmit inhibit", errBusy: "busy",
}

func (e Error) Error() string {
	if e == errNoCode {
		return "the radio answered ERROR"
	}
	if name, ok := errorNames[e]; ok {
		return fmt.Sprintf("the radio answered error %d (%s)", int(e), name)
	}
	return fmt.Sprintf("the radio answered error %d", int(e))
}

// Is makes error 42 match sds.ErrBusy.
func (e Error) Is(target error) bool { return e == errBusy && target == sds.ErrBusy }

// fromAir reports whether e is about a transmission, and so can follow its OK.
func (e Error) fromAir() bool { return e == 0 || e == 30 || e == 31 || e == 41 || e == errBusy }

// Parser reads what a PEI port prints, line by line. The zero Parser is ready.
type Parser struct {
	header  SDS
	waiting bool
	// skip is set after a bad header, whose data must not be read as anything.
	skip bool
}

// Parse reads one line. An error never quotes it, and never spoils the next.
func (p *Parser) Parse(line string) (Line, error) {
	line = strings.Trim(line, " \t\r\n\x00")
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
	bad := strings.IndexFunc(line, func(r rune) bool { return !strings.ContainsRune("0123456789ABCDEFabcdef", r) })
	switch {
	case waiting && bad >= 0:
		return Line{}, fmt.Errorf("pei: data from %d: at character %d: not a hex digit", p.header.Calling.SSI, bad)
	case waiting:
		return p.complete(line)
	case bad < 0 && skip:
		return Line{}, nil
	case bad < 0:
		return Line{Kind: KindHex}, nil
	case line[0] == '+':
		return Line{Kind: KindNotice}, nil
	}
	return Line{Kind: KindText}, nil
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
	if text, ok := strings.CutPrefix(line, "+CME ERROR:"); ok {
		code, err := strconv.ParseUint(strings.TrimSpace(text), 10, 16)
		if err != nil {
			return Line{Kind: KindError, Error: errNoCode}, true
		}
		return Line{Kind: KindError, Error: Error(code)}, true
	}
	if text, ok := strings.CutPrefix(line, "+CMGS:"); ok {
		if f := strings.Split(text, ","); len(f) > 1 && strings.TrimSpace(f[1]) == "5" {
			return Line{Kind: KindNotSent}, true
		}
		return Line{Kind: KindNotice}, true
	}
	return Line{}, false
}

// parseHeader reads <service>,[<calling>],[<type>],<called>,<type>,<bits>[,<encrypted>].
func parseHeader(fields string) (SDS, error) {
	f := strings.Split(fields, ",")
	if len(f) < 6 || len(f) > 7 {
		return SDS{}, fmt.Errorf("pei: +CTSDSR has %d fields, and needs 6 or 7", len(f))
	}
	for i := range f {
		f[i] = strings.Trim(f[i], ` "`)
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

func parseIdentity(digits, kind string) (Identity, error) {
	const ssiDigits = 8
	if digits == "" {
		return Identity{}, nil
	}
	if kind != "" && kind != "0" && kind != "1" {
		return Identity{}, errors.New("its type is neither SSI nor TSI")
	}
	n, err := strconv.ParseUint(digits, 10, 64)
	if err != nil {
		return Identity{}, errors.New("not a number")
	}
	var id Identity
	if len(digits) > ssiDigits && kind != "0" {
		// MCC and MNC take 3+4, 3+5 or 4+5 digits.
		var perMCC uint64
		switch len(digits) - ssiDigits {
		case 7:
			perMCC = 1e4
		case 8, 9:
			perMCC = 1e5
		default:
			return Identity{}, fmt.Errorf("a TSI has 15 to 17 digits, and this has %d", len(digits))
		}
		id.Network, n = sds.Network{MCC: uint32(n / 1e8 / perMCC), MNC: uint32(n / 1e8 % perMCC)}, n%1e8
	}
	if n > sds.MaxISSI {
		return Identity{}, errors.New("the SSI does not fit in 24 bits")
	}
	id.SSI = idmap.ISSI(n)
	return id, nil
}

// complete joins the header to its data, which radios pad to a digit or to an octet.
func (p *Parser) complete(digits string) (Line, error) {
	m := p.header
	least, whole := (m.Bits+3)/4, (m.Bits+7)/8*2
	if len(digits) < least || len(strings.TrimRight(digits, "0")) > whole {
		return Line{}, fmt.Errorf("pei: data from %d: at character %d: %d bits need %d hex digits, and there are %d",
			m.Calling.SSI, min(len(digits), whole), m.Bits, least, len(digits))
	}
	data, err := hex.DecodeString((digits + "0")[:whole])
	if err != nil {
		return Line{}, fmt.Errorf("pei: data from %d: %w", m.Calling.SSI, err)
	}
	data[len(data)-1] &= 0xFF << (8*len(data) - m.Bits)
	m.Data = data
	return Line{Kind: KindSDS, SDS: m}, nil
}
