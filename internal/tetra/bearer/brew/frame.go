package brew

import (
	"encoding/binary"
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
//	Data                     UUID | bits u16 | data, from the protocol identifier on
//	Report                   UUID | 08 00 | status
//	Malformed, Restricted    anything
const (
	Deregister Kind = 0xF000
	Register   Kind = 0xF001
	Reregister Kind = 0xF002
	Affiliate  Kind = 0xF008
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
)

var le = binary.LittleEndian

// Frame is one WebSocket message. Of a kind not listed, such as voice, only Kind is read.
type Frame struct {
	Kind Kind
	// ID joins a Header, its Data and their Report.
	ID uuid.UUID
	// Source is also the ISSI of a subscriber frame.
	Source, Destination idmap.ISSI
	Time                time.Time
	Groups              []idmap.ISSI
	// Data is the SDS, or what follows the kind of an error.
	Data []byte
	Bits int
	// Status is zero if the message was delivered or queued.
	Status uint8
}

// Decode reads a frame, whose Data points into b.
func Decode(b []byte) (Frame, error) {
	if len(b) < afterKind {
		return Frame{}, cutShort(b, "the class and type", afterKind)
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
	case Header:
		if len(b) < afterUUID+8 {
			return Frame{}, cutShort(b, "an SDS header", afterUUID+8)
		}
		f.ID = uuid.UUID(b[afterKind:])
		f.Source, f.Destination = idmap.ISSI(le.Uint32(b[afterUUID:])), idmap.ISSI(le.Uint32(b[afterUUID+4:]))
	case Data:
		if len(b) < afterLength {
			return Frame{}, cutShort(b, "SDS data", afterLength)
		}
		f.ID, f.Bits = uuid.UUID(b[afterKind:]), int(le.Uint16(b[afterUUID:]))
		end := afterLength + (f.Bits+7)/8
		if len(b) < end {
			return Frame{}, cutShort(b, fmt.Sprintf("SDS data of %d bits", f.Bits), end)
		}
		f.Data = b[afterLength:end]
	case Report:
		if len(b) <= afterLength {
			return Frame{}, cutShort(b, "an SDS report", afterLength+1)
		}
		f.ID, f.Status = uuid.UUID(b[afterKind:]), b[afterLength]
	case Malformed, Restricted:
		f.Data = b[afterKind:]
	}
	return f, nil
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
		b = le.AppendUint32(le.AppendUint32(append(b, f.ID[:]...), uint32(f.Source)), uint32(f.Destination))
		b = append(b, make([]byte, numberSize)...)
	case Data:
		b = append(le.AppendUint16(append(b, f.ID[:]...), uint16(f.Bits)), f.Data...)
	case Report:
		b = append(le.AppendUint16(append(b, f.ID[:]...), 8), f.Status)
	case Malformed, Restricted:
		b = append(b, f.Data...)
	}
	return b
}
