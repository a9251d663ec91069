package history

import (
	"encoding/binary"
	"errors"
	"hash/crc32"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// All of a folder's binary files are made of frames: a length and a CRC-32C of that length
// and the contents, in 4 octets each and little-endian, and then the contents.
const frameHeader = 8

var (
	errDamaged = errors.New("is damaged")
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
	le         = binary.LittleEndian
)

func frameSum(length, contents []byte) uint32 {
	return crc32.Update(crc32.Checksum(length, castagnoli), castagnoli, contents)
}

// appendFrame adds a frame, whose contents fill appends.
func appendFrame(b []byte, fill func([]byte) []byte) []byte {
	start := len(b)
	b = fill(append(b, make([]byte, frameHeader)...))
	header, contents := b[start:], b[start+frameHeader:]
	le.PutUint32(header, uint32(len(contents)))
	le.PutUint32(header[4:], frameSum(header[:4], contents))
	return b
}

// cutFrame returns the contents of the first frame, and what follows it.
func cutFrame(b []byte) (contents, rest []byte, err error) {
	if len(b) < frameHeader || uint64(le.Uint32(b)) > uint64(len(b)-frameHeader) {
		return nil, nil, errDamaged
	}
	end := frameHeader + int(le.Uint32(b))
	if frameSum(b[:4], b[frameHeader:end]) != le.Uint32(b[4:]) {
		return nil, nil, errDamaged
	}
	return b[frameHeader:end], b[end:], nil
}

// appendBlock writes each record as varints of its differences from the one before:
//
//	flags (by exclusive or), user, ISSI, time, received less time, reason
//	status                                     if it has one
//	latitude, longitude and the known measures if it is located, or else the cause
func appendBlock(b []byte, records []record) []byte {
	var last record
	for i := range records {
		r := &records[i]
		b = binary.AppendVarint(b, int64(r.flags^last.flags))
		b = binary.AppendVarint(b, int64(r.user)-int64(last.user))
		b = binary.AppendVarint(b, int64(r.issi)-int64(last.issi))
		b = binary.AppendVarint(b, r.time-last.time)
		b = binary.AppendVarint(b, (r.received-r.time)-(last.received-last.time))
		b = binary.AppendVarint(b, int64(r.reason))
		last.flags, last.user, last.issi, last.time, last.received = r.flags, r.user, r.issi, r.time, r.received
		if r.flags.has(hasStatus) {
			b = binary.AppendVarint(b, int64(r.status))
		}
		if !r.flags.has(located) {
			b = binary.AppendVarint(b, int64(r.cause))
			continue
		}
		b = binary.AppendVarint(b, int64(r.lat-last.lat))
		b = binary.AppendVarint(b, int64(r.lon-last.lon))
		last.lat, last.lon = r.lat, r.lon
		for m, v := range r.measures {
			if r.flags.has(hasMeasure << m) {
				b = binary.AppendVarint(b, int64(v-last.measures[m]))
				last.measures[m] = v
			}
		}
	}
	return b
}

// varints is read until it is empty. A bad one empties it, and sets bad.
type varints struct {
	rest []byte
	bad  bool
}

func (v *varints) next() int64 {
	if len(v.rest) > 0 && v.rest[0] < 0x80 { // as most are
		n := int64(v.rest[0])
		v.rest = v.rest[1:]
		return n>>1 ^ -(n & 1)
	}
	n, width := binary.Varint(v.rest)
	if width <= 0 {
		v.rest, v.bad = nil, true
		return 0
	}
	v.rest = v.rest[width:]
	return n
}

// readBlock appends the records of a block.
func readBlock(records []record, block []byte) ([]record, error) {
	var last record
	in := varints{rest: block}
	for len(in.rest) > 0 {
		delay := last.received - last.time
		last.flags ^= flags(in.next())
		last.user += uint32(in.next())
		last.issi += idmap.ISSI(in.next())
		last.time += in.next()
		last.received = last.time + delay + in.next()
		r := record{flags: last.flags, user: last.user, issi: last.issi, time: last.time, received: last.received, reason: iwf.Reason(in.next())}
		if r.flags.has(hasStatus) {
			r.status = uint16(in.next())
		}
		if r.flags.has(located) {
			last.lat += int32(in.next())
			last.lon += int32(in.next())
			r.lat, r.lon = last.lat, last.lon
			for m := range r.measures {
				if r.flags.has(hasMeasure << m) {
					last.measures[m] += int32(in.next())
					r.measures[m] = last.measures[m]
				}
			}
		} else {
			r.cause = iwf.Cause(in.next())
		}
		records = append(records, r)
	}
	if in.bad {
		return nil, errDamaged
	}
	return records, nil
}
