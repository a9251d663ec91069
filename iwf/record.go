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
	"github.com/tetra-iwf/tetra-iwf/iwf/internal/outbox"
	"github.com/tetra-iwf/tetra-iwf/iwf/internal/provision"
)

// This file is the stored form of everything that the gateway keeps. Later
// releases must read it as it is.
//
// A subscription's key is its target, sink and requester, with a line feed
// between them; its value is its Terms in JSON. In a partition, a key is one
// of these letters and:
const (
	keyProvision  = 'r' // an ISSI; the value is a storedProvision in JSON
	keyPosition   = 'p' // an ISSI; the value is laid out by appendPosition
	keyReassigned = 'h' // an ISSI; the value is the Unix second in which it last changed users, in decimal
	keyEvent      = 'e' // a rising number in 20 digits; the value is a storedEvent in JSON
	keyEmergency  = 'm' // an emergency's ID; the value is the Emergency in JSON
)

func subscriptionKey(target string, w Watcher) string { return target + "\n" + w.Sink + "\n" + w.ID }

func emergencyKey(id string) string { return string(keyEmergency) + id }

func targetKey(kind byte, issi idmap.ISSI) string {
	return string(strconv.AppendUint(append(make([]byte, 0, 12), kind), uint64(issi), 10))
}

func parseSubscriptionKey(key string) (target string, w Watcher, err error) {
	target, rest, _ := strings.Cut(key, "\n")
	sink, id, ok := strings.Cut(rest, "\n")
	if !ok {
		return "", w, fmt.Errorf("stored subscription %q: not a target, a peer and a requester", key)
	}
	return target, Watcher{sink, id}, nil
}

type storedProvision struct {
	provision.Stored
	device
	// ID is there for a source that holds plans by MC service ID.
	ID string `json:"id,omitempty"`
	// Handle is that source's name for the plan.
	Handle string `json:"handle,omitempty"`
	// RetryAt and ReviewAt are Unix seconds.
	RetryAt  int64 `json:"retry_at,omitempty"`
	ReviewAt int64 `json:"review_at,omitempty"`
}

type storedEvent struct {
	Notification
	Class outbox.Class `json:"class"`
	// Emergency is the ID of the one that it reports.
	Emergency string `json:"emergency,omitempty"`
}

// mustJSON is for the gateway's own types, whose numbers were checked on the way in.
func mustJSON[T storedProvision | storedEvent | Terms | Emergency | task | reply](v T) []byte {
	data, err := json.Marshal(v)
	if err != nil {
		panic(err)
	}
	return data
}

func encodeEvent(number uint64, e *storedEvent) Record {
	return Record{fmt.Sprintf("%c%020d", keyEvent, number), mustJSON(*e)}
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

func (d *draft) add(kind byte, issi idmap.ISSI, value []byte) {
	d.records = append(d.records, Record{targetKey(kind, issi), value})
}

// addTarget adds the records of what is dirty in t, and cleans it.
func (d *draft) addTarget(t *target, now instant) {
	if t.dirty&dirtyProvision != 0 {
		d.add(keyProvision, t.issi, encodeProvision(t, now))
	}
	if t.dirty&dirtyPosition != 0 {
		var value []byte
		if start := len(d.positions); t.last.known() || t.inEmergency(now) {
			d.positions = appendPosition(d.positions, t, now)
			value = slices.Clip(d.positions[start:])
		}
		d.add(keyPosition, t.issi, value)
	}
	t.dirty = 0
}

func encodeProvision(t *target, now instant) []byte {
	if t.provision.Empty() {
		return nil
	}
	machine, retryAt, reviewAt := t.provision.Store()
	stored := storedProvision{Stored: machine, device: t.device.Value(), RetryAt: wallTime(retryAt, now) / 1e9, ReviewAt: wallTime(reviewAt, now) / 1e9}
	if stored.Home == idmap.HomeMC {
		stored.ID, stored.Handle = t.id, t.handle()
	}
	return mustJSON(stored)
}

// wallTime returns a future instant as Unix nanoseconds, and 0 for any other.
func wallTime(at, now instant) int64 {
	if at <= now {
		return 0
	}
	return time.Now().Add(at - now).UnixNano()
}

// instantOf is the inverse of wallTime.
func instantOf(unixNano int64, now instant) instant {
	if unixNano == 0 {
		return 0
	}
	return now + time.Until(time.Unix(0, unixNano))
}

// A position is 12 little-endian words of 8 octets and 2 octets: the hash of the
// MC service ID; when it was taken and received and when the emergency ends, in
// Unix nanoseconds or 0; latitude, longitude and the six measures as float64, NaN
// if unknown; the reason; 1 if the time is exact. A doubtful one has a further
// octet, 1. It is written for every report, which JSON would make ten times dearer.
const positionSize = 12*8 + 2

func measuresOf(p *geo.Position) [6]*geo.Measure {
	return [...]*geo.Measure{&p.Uncertainty, &p.Altitude, &p.AltitudeUncertainty, &p.Speed, &p.Heading, &p.Climb}
}

func appendPosition(b []byte, t *target, now instant) []byte {
	f, le := &t.last, binary.LittleEndian
	var emergencyEnds int64
	if t.aside != nil {
		emergencyEnds = wallTime(t.aside.emergencyEnds, now)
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
	b = append(b, byte(f.reason), 0)
	if f.exact {
		b[len(b)-1] = 1
	}
	if f.doubtful {
		b = append(b, 1)
	}
	return b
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
	s.doubtful = len(b) > positionSize && b[positionSize] == 1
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
