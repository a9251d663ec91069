package cluster

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"math"
	"time"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// A forwarded message has what a periodic report needs in binary, and whatever else
// it holds as JSON, so that a field added to iwf.Message travels too:
//
//	flags (2)  ISSI (4)  reason (1)  the times, point and measures that flags name (8 each)
//	From, Via and the JSON, each after its length as a varint
const (
	flagReport = 1 << iota
	flagLocated
	flagExact
	flagPoint
	flagTime    // and the next
	flagMeasure = flagTime << 2
)

var errMessage = errors.New("damaged message")

func timesOf(r *iwf.Report) [2]*time.Time { return [...]*time.Time{&r.Time, &r.Received} }

func measuresOf(p *geo.Position) [6]*geo.Measure {
	return [...]*geo.Measure{&p.Uncertainty, &p.Altitude, &p.AltitudeUncertainty, &p.Speed, &p.Heading, &p.Climb}
}

func flagIf(set bool, flag uint16) uint16 {
	if set {
		return flag
	}
	return 0
}

func appendFloat(b []byte, v float64) []byte {
	return binary.BigEndian.AppendUint64(b, math.Float64bits(v))
}

func appendText(b []byte, s string) []byte {
	return append(binary.AppendUvarint(b, uint64(len(s))), s...)
}

// appendMessage clears each field of m as it writes it, and so finds what is left.
func appendMessage(b []byte, m iwf.Message) ([]byte, error) {
	r, start := &m.Report, len(b)
	flags := flagIf(m.HasReport, flagReport) | flagIf(r.Located, flagLocated) | flagIf(r.Exact, flagExact)
	b = append(binary.BigEndian.AppendUint32(append(b, 0, 0), uint32(m.ISSI)), byte(r.Reason))
	for i, t := range timesOf(r) {
		if ns := t.UnixNano(); time.Unix(0, ns).Equal(*t) {
			b, flags, *t = binary.BigEndian.AppendUint64(b, uint64(ns)), flags|flagTime<<i, time.Time{}
		}
	}
	if at := r.Position.Point; math.Float64bits(at.Lat)|math.Float64bits(at.Lon) != 0 {
		b, flags = appendFloat(appendFloat(b, at.Lat), at.Lon), flags|flagPoint
	}
	for i, measure := range measuresOf(&r.Position) {
		if v, known := measure.Get(); known {
			b, flags, *measure = appendFloat(b, v), flags|flagMeasure<<i, geo.Measure{}
		}
	}
	binary.BigEndian.PutUint16(b[start:], flags)
	b = appendText(appendText(b, string(m.From)), m.Via)
	m.ISSI, m.From, m.Via, m.HasReport = 0, "", "", false
	r.Position.Point, r.Reason, r.Located, r.Exact = geo.Point{}, 0, false, false
	if m == (iwf.Message{}) {
		return append(b, 0), nil
	}
	rest, err := json.Marshal(m)
	if err != nil {
		return b[:start], err
	}
	return appendText(b, string(rest)), nil
}

// reader yields zeros once it has run short.
type reader struct {
	rest  []byte
	short bool
}

func (r *reader) number(width int) (n uint64) {
	for _, b := range r.take(uint64(width)) {
		n = n<<8 | uint64(b)
	}
	return n
}

func (r *reader) float() float64 { return math.Float64frombits(r.number(8)) }

func (r *reader) take(n uint64) (taken []byte) {
	r.short = r.short || n > uint64(len(r.rest))
	if !r.short {
		taken, r.rest = r.rest[:n], r.rest[n:]
	}
	return taken
}

func (r *reader) text() []byte {
	n, width := binary.Uvarint(r.rest)
	r.short = r.short || width <= 0
	r.take(uint64(width))
	return r.take(n)
}

// eachMessage reads a run of messages. It keeps no part of data.
func eachMessage(data []byte, each func(iwf.Message)) error {
	var from, via string // They seldom change within a run.
	for in := (reader{rest: data}); len(in.rest) > 0; {
		flags := in.number(2)
		issi := idmap.ISSI(in.number(4))
		m := iwf.Message{HasReport: flags&flagReport != 0}
		r := &m.Report
		r.Reason, r.Located, r.Exact = iwf.Reason(in.number(1)), flags&flagLocated != 0, flags&flagExact != 0
		for i, t := range timesOf(r) {
			if flags&(flagTime<<i) != 0 {
				*t = time.Unix(0, int64(in.number(8)))
			}
		}
		if flags&flagPoint != 0 {
			r.Position.Point = geo.Point{Lat: in.float(), Lon: in.float()}
		}
		for i, measure := range measuresOf(&r.Position) {
			if flags&(flagMeasure<<i) != 0 {
				*measure = geo.Known(in.float())
			}
		}
		if text := in.text(); string(text) != from {
			from = string(text)
		}
		if text := in.text(); string(text) != via {
			via = string(text)
		}
		rest := in.text()
		if in.short {
			return errMessage
		}
		if len(rest) > 0 {
			whole := m // Only this copy escapes to the heap.
			if err := json.Unmarshal(rest, &whole); err != nil {
				return errMessage // The cause could quote a position.
			}
			m = whole
		}
		m.ISSI, m.From, m.Via = issi, idmap.Home(from), via
		each(m)
	}
	return nil
}
