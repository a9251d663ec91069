package brew

import (
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"github.com/google/uuid"

	"github.com/tetra-iwf/tetra-iwf/idmap"
)

// Kind is a frame's first two octets: its class and its type.
type Kind uint16

// The frames that matter to SDS. After the kind, packed and little-endian:
//
//	Deregister to Affiliate  ISSI u32 | seconds u64 | nanoseconds u32 | groups u32...
//	Header                   UUID | source u32 | destination u32 | external number (32)
//	Data                     UUID | bits u16 | [addresses] | data, from the protocol identifier on
//	Report                   UUID | 08 00 | [addresses] | status
//	Release                  UUID | cause
//	Malformed, Restricted    anything
//
// The addresses are source u32 | destination u32. FreeTetra writes them and
// TetraPack does not, and bits never counts them.
const (
	Deregister Kind = 0xF000
	Register   Kind = 0xF001
	Reregister Kind = 0xF002
	Affiliate  Kind = 0xF008
	Release    Kind = 0xF10A
	Header     Kind = 0xF10B
	Data       Kind = 0xF201
	Report     Kind = 0xF202
	Malformed  Kind = 0xF300
	Restricted Kind = 0xF301
)

const (
	afterKind       = 2
	afterUUID       = afterKind + 16
	afterSubscriber = afterKind + 4 + 8 + 4
	afterLength     = afterUUID + 2
	numberSize      = 32
	addressesSize   = 8
)

// A frame's first octet is its class, from subscriber control to service messages.
const firstClass, serviceClass = 0xF0, 0xF4

var le = binary.LittleEndian

// Frame is one WebSocket message. Of a kind not listed, such as voice, only Kind is read.
type Frame struct {
	Kind Kind
	// ID joins a Header, its Data and their Report.
	ID uuid.UUID
	// Source is also the ISSI of a subscriber frame.
	Source, Destination idmap.ISSI
	// Addressed marks Data or a Report that has Source and Destination in it.
	Addressed bool
	Time      time.Time
	Groups    []idmap.ISSI
	// Data is the SDS, or what follows the kind of an error.
	Data []byte
	Bits int
	// Status is zero if the message was delivered or queued.
	Status uint8
}

// Decode reads a frame, whose Data points into b. With an error it returns the Kind and ID, if it got that far.
func Decode(b []byte) (Frame, error) {
	if len(b) < afterKind {
		return Frame{}, cutShort(b, "the class and type", afterKind)
	}
	if b[0] < firstClass || b[0] > serviceClass {
		return Frame{}, errors.New("brew: at octet 0: no class of frame")
	}
	f := Frame{Kind: Kind(binary.BigEndian.Uint16(b))}
	switch f.Kind {
	case Deregister, Register, Reregister, Affiliate:
		if len(b) < afterSubscriber || (len(b)-afterSubscriber)%4 != 0 {
			return Frame{}, cutShort(b, "a subscriber frame", max(afterSubscriber, len(b)+(4-(len(b)-afterSubscriber)%4)%4))
		}
		f.Source, f.Time = idmap.ISSI(le.Uint32(b[2:])), time.Unix(int64(le.Uint64(b[6:])), int64(le.Uint32(b[14:])%1e9))
		for rest := b[afterSubscriber:]; len(rest) > 0; rest = rest[4:] {
			f.Groups = append(f.Groups, idmap.ISSI(le.Uint32(rest)))
		}
	case Header, Data, Report, Release:
		if len(b) < afterUUID {
			return f, cutShort(b, "the UUID", afterUUID)
		}
		f.ID = uuid.UUID(b[afterKind:])
		err := f.decodeAfterUUID(b)
		return f, err
	case Malformed, Restricted:
		f.Data = b[afterKind:]
	}
	return f, nil
}

func (f *Frame) decodeAfterUUID(b []byte) error {
	switch {
	case f.Kind == Release:
		return nil
	case f.Kind == Header && len(b) < afterUUID+addressesSize:
		return cutShort(b, "an SDS header", afterUUID+addressesSize)
	case f.Kind == Header:
		f.Source, f.Destination = addresses(b[afterUUID:])
		return nil
	case len(b) < afterLength:
		return cutShort(b, "the length", afterLength)
	}
	bits, body := int(le.Uint16(b[afterUUID:])), b[afterLength:]
	if f.Kind == Report {
		bits = 8
	}
	// Only the length tells the two dialects apart. What the data looks like proves
	// nothing: the address of radio 2058 starts with LIP's protocol identifier.
	switch octets := (bits + 7) / 8; len(body) {
	case octets:
	case octets + addressesSize:
		f.Source, f.Destination = addresses(body)
		f.Addressed, body = true, body[addressesSize:]
	default:
		return fmt.Errorf("brew: at octet %d: a frame of %d bits has %d octets, or %d with addresses",
			len(b), bits, afterLength+octets, afterLength+octets+addressesSize)
	}
	if f.Kind == Report {
		f.Status = body[0]
	} else {
		f.Data, f.Bits = body, bits
	}
	return nil
}

func addresses(b []byte) (source, destination idmap.ISSI) {
	return idmap.ISSI(le.Uint32(b)), idmap.ISSI(le.Uint32(b[4:]))
}

func (f Frame) appendAddresses(b []byte) []byte {
	if f.Kind != Header && !f.Addressed {
		return b
	}
	return le.AppendUint32(le.AppendUint32(b, uint32(f.Source)), uint32(f.Destination))
}

func cutShort(b []byte, what string, need int) error {
	return fmt.Errorf("brew: at octet %d: %s needs %d octets", len(b), what, need)
}

// Encode writes the frame.
func (f Frame) Encode() []byte {
	b := binary.BigEndian.AppendUint16(make([]byte, 0, 64), uint16(f.Kind))
	switch f.Kind {
	case Deregister, Register, Reregister, Affiliate:
		b = le.AppendUint32(le.AppendUint64(le.AppendUint32(b, uint32(f.Source)), uint64(f.Time.Unix())), uint32(f.Time.Nanosecond()))
		for _, group := range f.Groups {
			b = le.AppendUint32(b, uint32(group))
		}
	case Header:
		b = append(f.appendAddresses(append(b, f.ID[:]...)), make([]byte, numberSize)...)
	case Data:
		b = append(f.appendAddresses(le.AppendUint16(append(b, f.ID[:]...), uint16(f.Bits))), f.Data...)
	case Report:
		b = append(f.appendAddresses(le.AppendUint16(append(b, f.ID[:]...), 8)), f.Status)
	case Release:
		b = append(append(b, f.ID[:]...), 0)
	case Malformed, Restricted:
		b = append(b, f.Data...)
	}
	return b
}
