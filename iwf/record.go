package iwf

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
)

// This file is the stored form of everything that the gateway keeps. Later
// releases must read it as it is.
//
// A subscription's key is its target, sink and requester, with a line feed
// between them; its value is its Terms in JSON. In a partition, a key is one
// of these letters and a number:
const (
	keyProvision = 'r' // an ISSI; the value is a storedProvision in JSON
	keyPosition  = 'p' // an ISSI; the value is laid out by appendPosition
	keyHandover  = 'h' // an ISSI; the value is the Unix second in which it last lost its user, in decimal
	keyEvent     = 'e' // a rising number in 20 digits; the value is a storedEvent in JSON
)

func subscriptionKey(target string, w Watcher) string { return target + "\n" + w.Sink + "\n" + w.ID }

func parseSubscriptionKey(key string) (target string, w Watcher, err error) {
	target, rest, _ := strings.Cut(key, "\n")
	sink, id, ok := strings.Cut(rest, "\n")
	if !ok {
		return "", w, fmt.Errorf("stored subscription %q: not a target, a peer and a requester", key)
	}
	return target, Watcher{sink, id}, nil
}

type storedProvision struct {
	provision
	device
	// ID is there for a source that holds plans by MC service ID.
	ID string `json:"id,omitempty"`
	// RetryAt and ReviewAt are Unix seconds.
	RetryAt  int64 `json:"retry_at,omitempty"`
	ReviewAt int64 `json:"review_at,omitempty"`
}

type storedEvent struct {
	Notification
	Class class `json:"class"`
}

// mustJSON is for the gateway's own types, whose numbers were checked on the way in.
func mustJSON[T storedProvision | storedEvent | Terms | call | reply](v T) []byte {
	data, err := json.Marshal(v)
	if err != nil {
		panic(err)
	}
	return data
}

func encodeEvent(number uint64, n *Notification, class class) Record {
	return Record{fmt.Sprintf("%c%020d", keyEvent, number), mustJSON(storedEvent{*n, class})}
}

// draft is the records of one write. Its memory serves the next write too: each
// report is written, and what is allocated for it brings the next collection nearer.
type draft struct {
	records   []Record
	positions []byte
	moved     []*target
}

func (d *draft) reset() {
	clear(d.records)
	d.records, d.positions, d.moved = d.records[:0], d.positions[:0], d.moved[:0]
}

func (d *draft) add(letter byte, t *target, value []byte) {
	key := strconv.AppendUint(append(make([]byte, 0, 12), letter), uint64(t.issi), 10)
	d.records = append(d.records, Record{string(key), value})
}

// encodeTarget adds the records of what is dirty in t, and cleans it.
func (p *partition) encodeTarget(d *draft, t *target) {
	if t.dirty&dirtyProvision != 0 {
		d.add(keyProvision, t, p.encodeProvision(t))
	}
	if t.dirty&dirtyPosition != 0 {
		var value []byte
		if start := len(d.positions); t.last.known() || t.inEmergency(p.now) {
			d.positions = p.appendPosition(d.positions, t)
			value = slices.Clip(d.positions[start:])
		}
		d.add(keyPosition, t, value)
	}
	if t.dirty&dirtyNow != 0 {
		if at, handedOver := p.handovers[t.issi]; handedOver {
			d.add(keyHandover, t, strconv.AppendInt(nil, at, 10))
		}
	}
	t.dirty = 0
}

func (p *partition) encodeProvision(t *target) []byte {
	v := &t.provision
	if len(v.Slots) == 0 && !v.Off && v.Details == 0 && !v.unsettled() {
		return nil
	}
	stored := storedProvision{provision: *v, device: t.device.Value()}
	if stored.Home == idmap.HomeMC {
		stored.ID = t.id
	}
	if v.Failures >= ignoredAfter {
		stored.RetryAt = p.wallTime(v.retryAt) / 1e9
	}
	if v.has(refused) {
		stored.ReviewAt = p.wallTime(v.reviewAt) / 1e9
	}
	return mustJSON(stored)
}

// wallTime returns a future instant as Unix nanoseconds, and 0 for any other.
func (p *partition) wallTime(at instant) int64 {
	if at <= p.now {
		return 0
	}
	return time.Now().Add(at - p.now).UnixNano()
}

// instantOf is the inverse of wallTime.
func (p *partition) instantOf(unixNano int64) instant {
	if unixNano == 0 {
		return 0
	}
	return p.now + time.Until(time.Unix(0, unixNano))
}

// A position is 12 little-endian words of 8 octets and 2 octets: the hash of the
// MC service ID; when it was taken and received and when the emergency ends, in
// Unix nanoseconds or 0; latitude, longitude and the six measures as float64, NaN
// if unknown; the reason; 1 if the time is exact. It is written for every report,
// which JSON would make ten times dearer.
const positionSize = 12*8 + 2

func measuresOf(p *geo.Position) [6]*geo.Measure {
	return [...]*geo.Measure{&p.Uncertainty, &p.Altitude, &p.AltitudeUncertainty, &p.Speed, &p.Heading, &p.Climb}
}

func (p *partition) appendPosition(b []byte, t *target) []byte {
	f, le := &t.last, binary.LittleEndian
	var emergencyEnds int64
	if t.aside != nil {
		emergencyEnds = p.wallTime(t.aside.emergencyEnds)
	}
	for _, word := range [...]uint64{
		t.idHash, uint64(f.taken), uint64(f.received), uint64(emergencyEnds),
		math.Float64bits(f.position.Lat), math.Float64bits(f.position.Lon),
	} {
		b = le.AppendUint64(b, word)
	}
	for _, m := range measuresOf(&f.position) {
		v, known := m.Get()
		if !known {
			v = math.NaN()
		}
		b = le.AppendUint64(b, math.Float64bits(v))
	}
	if f.exact {
		return append(b, byte(f.reason), 1)
	}
	return append(b, byte(f.reason), 0)
}

type storedPosition struct {
	fix
	owner         uint64
	emergencyEnds int64
}

func decodePosition(b []byte) (s storedPosition, err error) {
	if len(b) < positionSize {
		return s, errors.New("too short for a position")
	}
	word := func(i int) uint64 { return binary.LittleEndian.Uint64(b[8*i:]) }
	s.owner, s.taken, s.received, s.emergencyEnds = word(0), int64(word(1)), int64(word(2)), int64(word(3))
	s.position.Lat, s.position.Lon = math.Float64frombits(word(4)), math.Float64frombits(word(5))
	for i, m := range measuresOf(&s.position) {
		*m = geo.Known(math.Float64frombits(word(6 + i)))
	}
	s.reason, s.exact = Reason(b[positionSize-2]), b[positionSize-1] == 1
	if !s.position.Valid() {
		return s, errors.New("coordinates out of range")
	}
	return s, nil
}

// hashOf is FNV-1a, without the allocations of hash/fnv.
func hashOf(s string) uint64 {
	h := uint64(14695981039346656037)
	for i := range len(s) {
		h = (h ^ uint64(s[i])) * 1099511628211
	}
	return h
}

// decoded remembers what JSON texts decode to. A large fleet has few distinct
// terms and provisions, so this saves most of the time of a start, and lets a
// million subscriptions share their Terms.
type decoded[T Terms | storedProvision] map[string]*T

func (d decoded[T]) of(data []byte) (*T, error) {
	if v := d[string(data)]; v != nil {
		return v, nil
	}
	v := new(T)
	if err := json.Unmarshal(data, v); err != nil {
		return nil, err
	}
	if len(d) >= 1024 {
		clear(d)
	}
	d[string(data)] = v
	return v, nil
}
