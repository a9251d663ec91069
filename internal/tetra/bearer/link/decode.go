package link

import (
	"google.golang.org/protobuf/encoding/protowire"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/idmap"
)

// senderOf reads a message only as far as its source, and returns 0 if it has none.
func senderOf(data []byte) idmap.ISSI {
	for {
		number, kind, size := protowire.ConsumeTag(data)
		if size < 0 || kind != protowire.VarintType {
			return 0
		}
		v, length := protowire.ConsumeVarint(data[size:])
		if length < 0 || number == sourceField {
			return idmap.ISSI(v)
		}
		data = data[size+length:]
	}
}

// decode is a quicker proto.Unmarshal (see BenchmarkDecode), but that the payload points into data.
// It reports whether data is well formed.
func decode(data []byte, m *iwfv1.Sds) bool {
	*m = iwfv1.Sds{}
	for len(data) > 0 {
		number, kind, size := protowire.ConsumeTag(data)
		if size < 0 || number > protowire.MaxValidNumber {
			return false
		}
		data = data[size:]
		switch {
		case kind == protowire.VarintType:
			var v uint64
			v, size = protowire.ConsumeVarint(data)
			setNumber(m, number, v)
		case kind == protowire.BytesType && number == payloadField:
			m.Payload, size = protowire.ConsumeBytes(data)
		default:
			size = protowire.ConsumeFieldValue(number, kind, data)
		}
		if size < 0 {
			return false
		}
		data = data[size:]
	}
	return true
}

// The numbers here and in setNumber are those of link.proto, and a test holds them to it.
const sourceField, payloadField = 2, 7

func setNumber(m *iwfv1.Sds, field protowire.Number, v uint64) {
	switch field {
	case 1:
		m.Id = v
	case sourceField:
		m.SourceIssi = uint32(v)
	case 3:
		m.DestinationIssi = uint32(v)
	case 4:
		m.ProtocolIdentifier = uint32(v)
	case 5:
		m.DeliveryFlags = uint32(v)
	case 6:
		m.ApplicationProtocolIdentifier = uint32(v)
	case 8:
		m.PayloadBits = uint32(v)
	case 9:
		m.MessageReference = uint32(v)
	case 10:
		m.DeliveryStatus = new(uint32(v))
	case 11:
		m.SourceMcc = uint32(v)
	case 12:
		m.SourceMnc = uint32(v)
	case 13:
		m.PrecodedStatus = new(uint32(v))
	}
}
