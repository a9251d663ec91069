// Package sdstl reads and writes the SDS transport layer (EN 300 392-2 clause
// 29.4), which adds references and delivery reports to the messages whose
// protocol identifier is 128 or more.
//
//	transfer  protocol | 0000 received consumed service forward | reference | [forwarding] data
//	report    protocol | 0001 ack      00               forward | status | reference | [forwarding] data
//	ack       protocol | 0010 0000                              | status | reference
package sdstl

import "fmt"

// FirstProtocol is the lowest protocol identifier that has the transport layer.
const FirstProtocol = 128

// Type is the message type.
type Type uint8

// The message types.
const (
	Transfer Type = iota
	Report
	Ack
)

func (t Type) String() string { return [...]string{"transfer", "report", "acknowledgement"}[t] }

// Status is the delivery status in a report or an acknowledgement.
type Status uint8

// The statuses that a destination sends when all is well.
const (
	StatusReceived Status = 0x00
	StatusConsumed Status = 0x02
)

// Delivered reports whether the status is in the range of successes.
func (s Status) Delivered() bool { return s < 0x20 }

// Failed reports whether the network has given up. A status that is neither
// delivered nor failed means that it is still trying, or is flow control.
func (s Status) Failed() bool { return s >= 0x40 && s < 0x60 }

const (
	flagReceived = 0x04
	flagConsumed = 0x08
	flagAck      = 0x08
	flagService  = 0x02
	flagForward  = 0x01
)

// PDU is one message, from its protocol identifier on.
type PDU struct {
	Protocol  uint8
	Type      Type
	Reference uint8
	// WantReceived and WantConsumed ask for reports on a transfer.
	WantReceived, WantConsumed bool
	// Service is a transfer's service selection bit: uplink it allows a group as
	// the destination, downlink it recommends the short form of report.
	Service bool
	// WantAck asks for the acknowledgement of a report.
	WantAck bool
	Status  Status
	// Forwarding is the validity period and forward address of a stored message, as sent.
	Forwarding []byte
	Data       []byte
}

// Decode reads a message. The PDU's slices point into data.
func Decode(data []byte) (PDU, error) {
	if len(data) < 3 {
		return PDU{}, cutShort(data, "the header")
	}
	p, flags, at := PDU{Protocol: data[0], Type: Type(data[1] >> 4)}, data[1], 3
	switch {
	case p.Protocol < FirstProtocol:
		return PDU{}, fmt.Errorf("sds-tl: at octet 0: protocol %d has no transport layer", p.Protocol)
	case p.Type > Ack:
		return PDU{}, fmt.Errorf("sds-tl: at octet 1: message type %d is unknown", uint8(p.Type))
	case p.Type == Transfer:
		p.WantReceived, p.WantConsumed, p.Service = flags&flagReceived != 0, flags&flagConsumed != 0, flags&flagService != 0
		p.Reference = data[2]
	case len(data) < 4:
		return PDU{}, cutShort(data, "the message reference")
	default:
		p.WantAck = p.Type == Report && flags&flagAck != 0
		p.Status, p.Reference, at = Status(data[2]), data[3], 4
	}
	if p.Type != Ack && flags&flagForward != 0 {
		size := forwardingSize(data[at:])
		if at+size > len(data) {
			return PDU{}, cutShort(data, "the forward address")
		}
		p.Forwarding, at = data[at:at+size], at+size
	}
	p.Data = data[at:]
	return p, nil
}

func cutShort(data []byte, what string) error {
	return fmt.Errorf("sds-tl: at octet %d: %s is cut short", len(data), what)
}

// forwardingSize counts the octet of validity period and address type, and the address.
func forwardingSize(b []byte) int {
	const shortNumber, ssi, tsi, external = 0, 1, 2, 3
	if len(b) == 0 {
		return 1
	}
	switch b[0] & 7 {
	case shortNumber:
		return 2
	case ssi:
		return 4
	case tsi:
		return 7
	case external:
		if len(b) < 2 {
			return 2
		}
		return 2 + (int(b[1])+1)/2
	}
	return 1
}

// Encode writes the message.
func (p PDU) Encode() []byte {
	b := append(make([]byte, 0, 4+len(p.Forwarding)+len(p.Data)), p.Protocol, byte(p.Type)<<4)
	b[1] |= bit(len(p.Forwarding) > 0, flagForward)
	if p.Type == Transfer {
		b[1] |= bit(p.WantReceived, flagReceived) | bit(p.WantConsumed, flagConsumed) | bit(p.Service, flagService)
	} else {
		b[1] |= bit(p.WantAck, flagAck)
		b = append(b, byte(p.Status))
	}
	return append(append(append(b, p.Reference), p.Forwarding...), p.Data...)
}

func bit(set bool, flag byte) byte {
	if set {
		return flag
	}
	return 0
}

// Replies returns what the receiver of p owes its sender once it has consumed p:
// the reports that a transfer asks for, or the acknowledgement of a report.
func (p PDU) Replies() []PDU {
	var replies []PDU
	reply := func(wanted bool, t Type, s Status) {
		if wanted {
			replies = append(replies, PDU{Protocol: p.Protocol, Type: t, Status: s, Reference: p.Reference})
		}
	}
	reply(p.WantReceived, Report, StatusReceived)
	reply(p.WantConsumed, Report, StatusConsumed)
	// Each status of success is acknowledged by the odd one above it.
	reply(p.WantAck, Ack, p.Status|Status(bit(p.Status.Delivered(), 1)))
	return replies
}
