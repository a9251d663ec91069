package lip

import (
	"fmt"
	"net/netip"
	"strconv"
	"strings"
)

// AddressType says which fields of an [Address] are sent (6.3.2).
type AddressType uint8

// The types of address.
const (
	AddressNone AddressType = iota
	AddressSSI
	AddressSSIAndMNI
	AddressIPv4
	AddressIPv6
	_
	_
	_
	AddressNumber
	AddressSSIAndNumber
	AddressSSIAndMNIAndNumber
	AddressNameServer
	AddressName
)

var addressNames = []string{
	"none", "SSI", "SSI and MNI", "IPv4", "IPv6", "", "", "", "external number",
	"SSI and external number", "SSI, MNI and external number", "name server name", "name",
}

func (t AddressType) String() string { return nameOf(addressNames, t) }

// Address names a terminal, a place or a receiver. Only the fields that its Type has are sent.
type Address struct {
	Type AddressType
	SSI  uint32
	// MCC and MNC make the mobile network identity.
	MCC, MNC uint16
	IP       netip.Addr
	// Number is an external subscriber number: digits, and *, # and +.
	Number string
	// Name is in the text Encoding of EN 300 392-2 clause 29.5.4.1, not converted.
	// In the 7-bit alphabet, encoding 0, it has a character in each octet.
	Name     string
	Encoding uint8
}

// Terminal is the terminal or location identification (6.3.77), an [Element]: whom
// a PDU is about, where that is not the party that sends or receives it.
type Terminal Address

// Destination is the location information destination (6.3.43), an [Element]: where reports are to go.
type Destination Address

// ID implements [Element].
func (Terminal) ID() ElementID { return 17 }

func (t Terminal) code(c *codec) Element {
	(*Address)(&t).layout(c)
	return t
}

// ID implements [Element].
func (Destination) ID() ElementID { return 4 }

func (d Destination) code(c *codec) Element {
	(*Address)(&d).layout(c)
	return d
}

func (a *Address) layout(c *codec) {
	coded(c, "address type", &a.Type, 4)
	switch a.Type {
	case AddressNone, AddressNumber:
	case AddressSSI, AddressSSIAndNumber:
		number(c, "SSI", &a.SSI, 24)
	case AddressSSIAndMNI, AddressSSIAndMNIAndNumber:
		number(c, "SSI", &a.SSI, 24)
		number(c, "country code", &a.MCC, 10)
		number(c, "network code", &a.MNC, 14)
	case AddressIPv4:
		a.ip(c, 4)
	case AddressIPv6:
		a.ip(c, 16)
	case AddressNameServer, AddressName:
		a.name(c)
	default:
		c.foreign = true
	}
	if a.Type >= AddressNumber && a.Type <= AddressSSIAndMNIAndNumber {
		a.digits(c)
	}
}

func (a *Address) ip(c *codec, size int) {
	octets := make([]byte, size)
	if c.encoding && a.IP.BitLen() != 8*size {
		c.fail(fmt.Sprintf("the address is not %v", a.Type))
	}
	copy(octets, a.IP.AsSlice())
	c.run("IP address", func() string {
		for i := range octets {
			number(c, "IP address", &octets[i], 8)
		}
		a.IP, _ = netip.AddrFromSlice(octets)
		return a.IP.String()
	})
}

// digitSet has a character for each code but 15, which is fill. The last two are reserved.
const digitSet = "0123456789*#+de"

func (a *Address) digits(c *codec) {
	digits := []byte(a.Number)
	c.run("external number", func() string {
		repeat(c, &digits, func(digit *byte) {
			if !c.encoding && (c.left() < 4 || int(c.peek(4)) >= len(digitSet)) {
				c.foreign = true
			} else if v := strings.IndexByte(digitSet, *digit); c.encoding && v < 0 {
				c.fail(fmt.Sprintf("%q is not a digit", *digit))
			} else {
				*digit = digitSet[c.bits("digit", uint64(max(v, 0)), 4)]
			}
		})
		a.Number = string(digits)
		return a.Number
	})
}

func (a *Address) name(c *codec) {
	number(c, "text encoding scheme", &a.Encoding, 7)
	text, width := []byte(a.Name), 8
	if a.Encoding == 0 {
		width = 7
	}
	c.run("name", func() string {
		repeat(c, &text, func(character *byte) {
			c.foreign = !c.encoding && c.left() < width
			if !c.foreign {
				number(c, "character", character, width)
			}
		})
		a.Name = string(text)
		return strconv.Quote(a.Name)
	})
}
