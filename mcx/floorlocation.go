package mcx

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/tetra-iwf/tetra-iwf/geo"
)

// A location is a type octet and a value. A List of Locations is a count and
// that many locations, and a List of Granted Users a count and that many IDs,
// each behind its length.
const (
	locationNone     = 0
	locationPoint    = 6 // latitude first, unlike the XML
	locationAltitude = 7
)

// locationSizes has the length of each type's value. Types 1 to 5 name cells and areas.
var locationSizes = [...]int{0, 7, 5, 3, 2, 1, 6, 2}

// Talker is a user who has the floor, and where they are.
type Talker struct {
	// ID is the MC service ID as sent. It is empty if the message names nobody.
	ID string
	// Located is false for "not provided", for a cell or an area, and for 0°N 0°E.
	Located bool
	// Position has a point, and perhaps an altitude. Floor control carries neither uncertainty nor time.
	Position geo.Position
}

// Talkers returns those in the List of Granted Users, each with its entry in the
// List of Locations, and then the user whom the Location fields belong to: the
// granted party or, in a Floor Request, the User ID. Each user comes once.
func (m FloorMessage) Talkers() ([]Talker, error) {
	talkers, err := m.listedTalkers()
	if err != nil {
		return nil, fmt.Errorf("floor control: %w", err)
	}
	who := FieldGrantedParty
	if m.Type == FloorRequest {
		who = FieldUserID
	}
	id, present := m.Field(who)
	single := Talker{ID: string(id)}
	for _, f := range m.Fields {
		// A type that is not known has a length of its own here, so it hides nothing else.
		if f.ID != FieldLocation || len(f.Value) > 0 && int(f.Value[0]) >= len(locationSizes) {
			continue
		}
		if _, err := single.read(f.Value); err != nil {
			return nil, fmt.Errorf("floor control: Location: %w", err)
		}
		present = true
	}
	switch i := slices.IndexFunc(talkers, func(t Talker) bool { return t.ID == single.ID }); {
	case i < 0 && present:
		talkers = append(talkers, single)
	case i >= 0 && single.Located:
		talkers[i] = single
	}
	for i := range talkers {
		if !talkers[i].Located {
			talkers[i].Position = geo.Position{}
		}
	}
	return talkers, nil
}

func (m FloorMessage) listedTalkers() ([]Talker, error) {
	var talkers []Talker
	if users, found := m.Field(FieldGrantedUsers); found {
		if len(users) == 0 {
			return nil, errors.New("the List of Granted Users has no count")
		}
		for rest := users[1:]; len(talkers) < int(users[0]); rest = rest[1+int(rest[0]):] {
			if len(rest) == 0 || len(rest) <= int(rest[0]) {
				return nil, fmt.Errorf("the List of Granted Users ends in user %d of %d", len(talkers)+1, users[0])
			}
			talkers = append(talkers, Talker{ID: string(rest[1 : 1+int(rest[0])])})
		}
	}
	locations, found := m.Field(FieldLocations)
	if !found {
		return talkers, nil
	}
	if len(locations) == 0 {
		return nil, errors.New("the List of Locations has no count")
	}
	// Only their order ties locations to users, so with other counts none can be trusted.
	if int(locations[0]) != len(talkers) {
		return nil, fmt.Errorf("there are %d locations for %d granted users", locations[0], len(talkers))
	}
	rest := locations[1:]
	for i := range talkers {
		var err error
		if rest, err = talkers[i].read(rest); err != nil {
			return nil, fmt.Errorf("location %d of the list: %w", i+1, err)
		}
	}
	return talkers, nil
}

// read takes one location off the front of b.
func (t *Talker) read(b []byte) (rest []byte, err error) {
	if len(b) == 0 {
		return nil, errors.New("there is no type")
	}
	kind, b := int(b[0]), b[1:]
	if kind >= len(locationSizes) {
		return nil, fmt.Errorf("type %d is unknown", kind)
	}
	if len(b) < locationSizes[kind] {
		return nil, fmt.Errorf("type %d needs %d octets, %d left", kind, locationSizes[kind], len(b))
	}
	switch kind {
	case locationPoint:
		lat, lon := uint24(b), uint24(b[3:])
		t.Located, t.Position.Point = lat&^south != 0 || lon != 0, decodePoint(lat, lon)
	case locationAltitude:
		// TS 23.032 clause 6.3: the first bit is set for a depth.
		metres := float64(int(b[0]&0x7F)<<8 | int(b[1]))
		if b[0]&0x80 != 0 {
			metres = -metres
		}
		t.Position.Altitude = geo.Known(metres)
	}
	return b[locationSizes[kind]:], nil
}

func uint24(b []byte) uint32 { return uint32(b[0])<<16 | uint32(b[1])<<8 | uint32(b[2]) }

func (t Talker) appendLocation(b []byte) []byte {
	if !t.Located || !t.Position.Valid() {
		return append(b, locationNone)
	}
	lat, lon := encodePoint(t.Position.Point)
	return append(b, locationPoint, byte(lat>>16), byte(lat>>8), byte(lat), byte(lon>>16), byte(lon>>8), byte(lon))
}

// SetLocation replaces every location in the message with one Location field,
// which holds t's point or says "not provided".
func (m *FloorMessage) SetLocation(t Talker) {
	m.replace([]FloorField{{FieldLocation, t.appendLocation(nil)}}, FieldLocation, FieldLocations)
}

// SetTalkers replaces the List of Granted Users and the List of Locations.
func (m *FloorMessage) SetTalkers(talkers []Talker) error {
	users, locations := []byte{byte(len(talkers))}, []byte{byte(len(talkers))}
	for _, t := range talkers {
		users = append(append(users, byte(len(t.ID))), t.ID...)
		locations = t.appendLocation(locations)
	}
	if size := max(len(users), len(locations)); size > math.MaxUint8 {
		return fmt.Errorf("floor control: %d talkers need a field of %d octets, where %d fit", len(talkers), size, math.MaxUint8)
	}
	m.replace([]FloorField{{FieldGrantedUsers, users}, {FieldLocations, locations}}, FieldGrantedUsers, FieldLocations)
	return nil
}

// replace puts fields where the first of those with an old ID was, or else at the end.
func (m *FloorMessage) replace(fields []FloorField, old ...FloorFieldID) {
	isOld := func(f FloorField) bool { return slices.Contains(old, f.ID) }
	at := slices.IndexFunc(m.Fields, isOld)
	if at < 0 {
		at = len(m.Fields)
	}
	m.Fields = slices.Insert(slices.DeleteFunc(slices.Clone(m.Fields), isOld), at, fields...)
}
