package link

import (
	"fmt"
	"math"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sdstl"
	"github.com/tetra-iwf/tetra-iwf/lrrp"
)

// The delivery flags of DataToSDR that have a place in the SDS-TL header.
const (
	flagReceived = 0x80
	flagConsumed = 0x40
)

// Pack returns m as the link carries it, with a payload that points into m.Data.
// It is nil for an SDS-TL acknowledgement, which is the vendor library's business.
func Pack(m sds.Message) (*iwfv1.Sds, error) {
	if err := m.Validate(); err != nil {
		return nil, err
	}
	if m.IsStatus {
		return &iwfv1.Sds{SourceIssi: uint32(m.From), DestinationIssi: uint32(m.To), PrecodedStatus: new(uint32(m.Status))}, nil
	}
	protocol, payload := m.Data[0], m.Data[1:]
	out := &iwfv1.Sds{SourceIssi: uint32(m.From), DestinationIssi: uint32(m.To), ProtocolIdentifier: uint32(protocol)}
	if protocol >= sdstl.FirstProtocol {
		pdu, err := sdstl.Decode(m.Data)
		if err != nil || pdu.Type == sdstl.Ack {
			return nil, err
		}
		payload, out.MessageReference = pdu.Data, uint32(pdu.Reference)
		if pdu.Type == sdstl.Report {
			out.DeliveryStatus = new(uint32(pdu.Status))
		}
		if pdu.WantReceived {
			out.DeliveryFlags |= flagReceived
		}
		if pdu.WantConsumed {
			out.DeliveryFlags |= flagConsumed
		}
	}
	if (protocol == sds.ProtocolLRRP || protocol == sds.ProtocolLRRPTL) && len(payload) > 0 && payload[0] == lrrp.ApplicationID {
		out.ApplicationProtocolIdentifier, payload = lrrp.ApplicationID, payload[1:]
	}
	out.Payload, out.PayloadBits = payload, uint32(max(0, m.Bits-8*(len(m.Data)-len(payload))))
	return out, nil
}

// Unpack is the reverse of Pack. It builds the message's Data in buffer.
func Unpack(in *iwfv1.Sds, buffer []byte) (sds.Message, error) {
	if in.PrecodedStatus != nil {
		return unpackStatus(in)
	}
	protocol, application, payload := in.GetProtocolIdentifier(), in.GetApplicationProtocolIdentifier(), in.GetPayload()
	if protocol|application|in.GetMessageReference()|in.GetDeliveryStatus() > 0xFF {
		return sds.Message{}, fmt.Errorf("link: message from %d: an identifier, the reference or the status is over 255", in.GetSourceIssi())
	}
	spare := 0
	if bits := int(in.GetPayloadBits()); bits != 0 {
		spare = 8*len(payload) - bits
	}
	if spare < 0 || spare > 7 || len(payload) > sds.MaxOctets {
		return sds.Message{}, fmt.Errorf("link: message from %d: a payload of %d octets is too long, or does not fit payload_bits %d",
			in.GetSourceIssi(), len(payload), in.GetPayloadBits())
	}
	data := buffer[:0]
	if protocol >= sdstl.FirstProtocol {
		flags := in.GetDeliveryFlags()
		pdu := sdstl.PDU{
			Protocol: byte(protocol), Reference: uint8(in.GetMessageReference()),
			WantReceived: flags&flagReceived != 0, WantConsumed: flags&flagConsumed != 0,
		}
		if in.DeliveryStatus != nil {
			pdu.Type, pdu.Status = sdstl.Report, sdstl.Status(in.GetDeliveryStatus())
		}
		data = append(data, pdu.Encode()...)
	} else {
		data = append(data, byte(protocol))
	}
	if application != 0 {
		data = append(data, byte(application))
	}
	data = append(data, payload...)
	m := sds.Message{From: idmap.ISSI(in.GetSourceIssi()), To: idmap.ISSI(in.GetDestinationIssi()), Data: data, Bits: 8*len(data) - spare}
	if err := m.Validate(); err != nil {
		return sds.Message{}, fmt.Errorf("link: %w", err)
	}
	return m, nil
}

func unpackStatus(in *iwfv1.Sds) (sds.Message, error) {
	if in.GetPrecodedStatus() > math.MaxUint16 || in.GetProtocolIdentifier() != 0 || len(in.GetPayload()) > 0 {
		return sds.Message{}, fmt.Errorf("link: the status from %d is over 65535, or has a protocol identifier or a payload", in.GetSourceIssi())
	}
	m := sds.NewStatus(idmap.ISSI(in.GetSourceIssi()), idmap.ISSI(in.GetDestinationIssi()), uint16(in.GetPrecodedStatus()))
	if err := m.Validate(); err != nil {
		return sds.Message{}, fmt.Errorf("link: %w", err)
	}
	return m, nil
}
