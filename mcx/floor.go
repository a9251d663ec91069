package mcx

import (
	"fmt"
	"math"
	"slices"

	"github.com/pion/rtcp"
)

// A floor control message (TS 24.380 clause 8) is an RTCP APP packet:
//
//	| version 2 | padding 1 | acknowledge 1 | type 4 | 204 | length 16 | SSRC 32 | "MCPT" | fields |
//
// A field is an ID, a length and a value, padded with zeros to four octets.
const (
	floorName    = "MCPT"
	floorAck     = 0x10
	floorHeader  = 12
	firstLongID  = 192 // from here on a field's length has two octets
	maxFloorData = math.MaxUint16 - floorHeader
)

// FloorType is the type of a floor control message.
type FloorType uint8

// The messages that carry a location.
const (
	FloorRequest FloorType = 0
	FloorTaken   FloorType = 2
)

// FloorFieldID names a field.
type FloorFieldID uint8

// The fields that say who talks, and where they are.
const (
	FieldGrantedParty FloorFieldID = 4
	FieldUserID       FloorFieldID = 6
	FieldGrantedUsers FloorFieldID = 15
	FieldLocation     FloorFieldID = 19
	FieldLocations    FloorFieldID = 20
)

// FloorField is one field, without its padding.
type FloorField struct {
	ID    FloorFieldID
	Value []byte
}

// FloorMessage is a floor control message. Every field survives a round trip, in its place.
type FloorMessage struct {
	Type     FloorType
	WantsAck bool
	SSRC     uint32
	Fields   []FloorField
}

// DecodeFloor reads one RTCP packet that is not encrypted. The fields' values point into it.
func DecodeFloor(packet []byte) (FloorMessage, error) {
	var app rtcp.ApplicationDefined
	if len(packet) >= 2 && rtcp.PacketType(packet[1]) != rtcp.TypeApplicationDefined {
		return FloorMessage{}, fmt.Errorf("floor control: the RTCP packet has type %d, not 204", packet[1])
	}
	if err := app.Unmarshal(packet); err != nil {
		return FloorMessage{}, fmt.Errorf("floor control: %d octets are not one RTCP packet: %w", len(packet), err)
	}
	if app.Name != floorName {
		return FloorMessage{}, fmt.Errorf("floor control: the packet is named %q, not %s", app.Name, floorName)
	}
	if len(app.Data) > maxFloorData&^3 {
		return FloorMessage{}, fmt.Errorf("floor control: %d octets do not fit a datagram", len(packet))
	}
	m := FloorMessage{Type: FloorType(app.SubType &^ floorAck), WantsAck: app.SubType&floorAck != 0, SSRC: app.SSRC}
	for at := 0; at < len(app.Data); {
		rest := app.Data[at:]
		id, head := FloorFieldID(rest[0]), 2
		if id >= firstLongID {
			head = 3
		}
		end := head
		if len(rest) >= head {
			end += int(rest[head-1])
			if id >= firstLongID {
				end += int(rest[1]) << 8
			}
		}
		if end > len(rest) {
			return FloorMessage{}, fmt.Errorf("floor control: field %d needs %d octets at octet %d, %d left", id, end, floorHeader+at, len(rest))
		}
		m.Fields = append(m.Fields, FloorField{id, rest[head:end:end]})
		at += end + padding(end)
	}
	return m, nil
}

func padding(size int) int { return -size & 3 }

// Encode writes the RTCP packet.
func (m FloorMessage) Encode() ([]byte, error) {
	if m.Type >= floorAck {
		return nil, fmt.Errorf("floor control: type %d does not fit 4 bits", m.Type)
	}
	app := rtcp.ApplicationDefined{SubType: uint8(m.Type), SSRC: m.SSRC, Name: floorName}
	if m.WantsAck {
		app.SubType |= floorAck
	}
	for _, f := range m.Fields {
		switch size := len(f.Value); {
		case f.ID < firstLongID && size <= math.MaxUint8:
			app.Data = append(app.Data, byte(f.ID), byte(size))
		case f.ID >= firstLongID && size <= math.MaxUint16:
			app.Data = append(app.Data, byte(f.ID), byte(size>>8), byte(size))
		default:
			return nil, fmt.Errorf("floor control: field %d cannot hold %d octets", f.ID, size)
		}
		app.Data = append(app.Data, f.Value...)
		app.Data = append(app.Data, make([]byte, padding(len(app.Data)))...)
	}
	packet, err := app.Marshal()
	if err != nil {
		return nil, fmt.Errorf("floor control: %w", err)
	}
	return packet, nil
}

// Field returns the value of the first field with an ID.
func (m FloorMessage) Field(id FloorFieldID) (value []byte, found bool) {
	if i := slices.IndexFunc(m.Fields, func(f FloorField) bool { return f.ID == id }); i >= 0 {
		return m.Fields[i].Value, true
	}
	return nil, false
}
