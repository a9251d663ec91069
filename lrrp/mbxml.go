package lrrp

import (
	"encoding/binary"
	"fmt"
	"math"
	"time"
)

// coding is an MBXML data type.
//
//	uintvar    1xxxxxxx ... 0xxxxxxx   seven bits an octet, high first
//	sintvar    1sxxxxxx ... 0xxxxxxx   s is a minus sign
//	floatvar   the whole part as above, then a uintvar over 128^(its octets)
//	timestamp  year 14, month 4, day 5, hour 5, minute 6, second 6
type coding uint8

const (
	opaque coding = iota
	octet
	direction // an octet, in steps of 2°
	uintvar
	sintvar
	ufloatvar
	sfloatvar
	timestamp
	latitude  // sign and magnitude
	longitude // two's complement
)

const (
	latitudeStep  = 90.0 / (1 << 31)
	longitudeStep = 360.0 / (1 << 32)
	signBit       = 1 << 31
	moreBit       = 0x80
	minusBit      = 0x40
	maxVarOctets  = 5
	// Three octets of fraction and a 32-bit whole part just fill a float64.
	fractionOctets = 3
	fractionScale  = 1 << (7 * fractionOctets)
)

// reader keeps its first error, and has nothing left after it.
type reader struct {
	data []byte
	at   int
	err  *Error
}

func (r *reader) left() int { return len(r.data) - r.at }

func (r *reader) fail(offset int, format string, args ...any) {
	if r.err == nil {
		r.err = &Error{Offset: offset, Cause: fmt.Sprintf(format, args...)}
	}
	r.at = len(r.data)
}

func (r *reader) take(n uint64, what string) []byte {
	if n > uint64(r.left()) {
		r.fail(r.at, "%s is cut short: %d of %d octets", what, r.left(), n)
		return nil
	}
	from := r.at
	r.at += int(n)
	return r.data[from:r.at:r.at]
}

func (r *reader) fixed(n uint64, what string) (v uint64) {
	for _, b := range r.take(n, what) {
		v = v<<8 | uint64(b)
	}
	return v
}

func (r *reader) octet(what string) uint8 { return uint8(r.fixed(1, what)) }

func (r *reader) opaque(what string) []byte { return r.take(r.uintvar(what), what) }

// septets reads a variable-length number, and says how many bits it had room for.
func (r *reader) septets(what string) (v uint64, bits int) {
	from := r.at
	for bits < 7*maxVarOctets {
		b := r.octet(what)
		v, bits = v<<7|uint64(b&^moreBit), bits+7
		if b&moreBit == 0 {
			return v, bits
		}
	}
	r.fail(from, "%s is longer than %d octets", what, maxVarOctets)
	return 0, bits
}

func (r *reader) uintvar(what string) uint64 {
	v, _ := r.whole(what, false)
	return v
}

func (r *reader) whole(what string, signed bool) (magnitude uint64, negative bool) {
	from := r.at
	v, bits := r.septets(what)
	if sign := uint64(1) << (bits - 1); signed {
		v, negative = v&^sign, v&sign != 0
	}
	if v > math.MaxUint32 {
		r.fail(from, "%s does not fit in 32 bits", what)
	}
	return v, negative
}

func (r *reader) number(f field) float64 {
	switch f.coding {
	case octet:
		return float64(r.octet(f.name))
	case direction:
		return 2 * float64(r.octet(f.name))
	case timestamp:
		return float64(r.fixed(5, f.name))
	case latitude:
		v := r.fixed(4, f.name)
		return signed(float64(v&^signBit)*latitudeStep, v&signBit != 0)
	case longitude:
		return float64(int32(r.fixed(4, f.name))) * longitudeStep
	}
	whole, negative := r.whole(f.name, f.coding.signed())
	v := float64(whole)
	if f.coding.fractional() {
		fraction, bits := r.septets(f.name)
		v += float64(fraction*fractionScale>>bits) / fractionScale
	}
	return signed(v, negative)
}

func signed(magnitude float64, negative bool) float64 {
	if negative && magnitude != 0 {
		return -magnitude
	}
	return magnitude
}

func (c coding) signed() bool     { return c == sintvar || c == sfloatvar }
func (c coding) fractional() bool { return c == ufloatvar || c == sfloatvar }

// holds reports whether v is in the coding's range.
func (c coding) holds(v float64) bool {
	switch c {
	case octet:
		return v >= 0 && v <= math.MaxUint8
	case direction:
		return v >= 0 && v <= 2*math.MaxUint8
	case timestamp:
		return v >= 0 && v < 1<<40
	case latitude:
		return math.Abs(v) <= 90
	case longitude:
		return math.Abs(v) <= 180
	}
	return (v >= 0 || c.signed()) && math.Abs(v) < 1<<32
}

func (c coding) append(b []byte, v float64) []byte {
	switch c {
	case octet:
		return append(b, byte(v))
	case direction:
		return append(b, byte(v/2))
	case timestamp:
		return binary.BigEndian.AppendUint32(append(b, byte(uint64(v)>>32)), uint32(uint64(v)))
	case latitude:
		code := uint32(min(math.Round(math.Abs(v)/latitudeStep), signBit-1))
		if v < 0 {
			code |= signBit
		}
		return binary.BigEndian.AppendUint32(b, code)
	case longitude:
		return binary.BigEndian.AppendUint32(b, uint32(int64(math.Round(v/longitudeStep))))
	}
	whole, fraction := math.Modf(math.Abs(v))
	first := len(b)
	b = appendWhole(b, uint64(whole), c.signed())
	if v < 0 {
		b[first] |= minusBit
	}
	if !c.fractional() {
		return b
	}
	code, octets := uint64(fraction*fractionScale), fractionOctets
	for octets > 1 && code%128 == 0 {
		code, octets = code/128, octets-1
	}
	return appendSeptets(b, code, octets)
}

func appendWhole(b []byte, v uint64, roomForSign bool) []byte {
	rest, octets := v>>7, 1
	if roomForSign {
		rest = v >> 6
	}
	for ; rest > 0; rest >>= 7 {
		octets++
	}
	return appendSeptets(b, v, octets)
}

func appendSeptets(b []byte, v uint64, octets int) []byte {
	for i := octets - 1; i > 0; i-- {
		b = append(b, byte(v>>(7*i))|moreBit)
	}
	return append(b, byte(v)&^moreBit)
}

func appendOpaque(b, data []byte) []byte {
	return append(appendWhole(b, uint64(len(data)), false), data...)
}

func packTime(t time.Time) float64 {
	year, month, day := t.UTC().Date()
	hour, minute, second := t.UTC().Clock()
	return float64(int64(year)<<26 | int64(int(month)<<22|day<<17|hour<<12|minute<<6|second))
}

func splitTime(packed float64) (year, month, day, hour, minute, second int) {
	v := int64(packed)
	return int(v >> 26), int(v >> 22 & 15), int(v >> 17 & 31), int(v >> 12 & 31), int(v >> 6 & 63), int(v & 63)
}

// unpackTime returns the zero time for a date that no calendar has.
func unpackTime(packed float64) time.Time {
	year, month, day, hour, minute, second := splitTime(packed)
	t := time.Date(year, time.Month(month), day, hour, minute, second, 0, time.UTC)
	if packTime(t) != packed {
		return time.Time{}
	}
	return t
}
