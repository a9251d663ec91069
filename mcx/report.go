package mcx

import (
	"cmp"
	"encoding/hex"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/tetra-iwf/tetra-iwf/geo"
)

// Report is one target's position, or the lack of one.
type Report struct {
	// ID is that of the Request that it answers.
	ID        string
	Emergency bool
	// TriggerIDs name the triggers that fired.
	TriggerIDs []string
	// Target is the MC service ID. Release 17 has it outside the document: see Body.
	Target string
	// Position means nothing unless Located is set. Its velocity is written from Release 18 on.
	Located  bool
	Position geo.Position
	// Time is when the position was taken, or zero.
	Time      time.Time
	Extension Extension
}

// Extension is what a Report says that 3GPP has no element for. It goes in the
// Report's anyExt, in the namespace urn:x-tetra-iwf:location:1.
type Extension struct {
	// Cause is why there is no position, and Reason why the report was sent.
	Cause, Reason string
	// Status is a TETRA pre-coded status.
	Status    uint16
	HasStatus bool
	// Talker marks the current talker's location, and Group is the group spoken in.
	Talker bool
	Group  string
	// History marks a position from the past, and Cached one that was answered from memory.
	History, Cached bool
	// Received is when a position with no Time reached the sender: it is at least that old.
	Received time.Time
	// Doubtful marks a position that the target could not have reached since its last.
	Doubtful bool
	// Fallback marks an emergency that is sent here because no other peer accepted it.
	Fallback bool
	// ISSI names a radio that has no MC service ID. Zero is absent.
	ISSI uint32
	// Technology is the target's kind of land mobile radio, such as TETRA. TS 23.283 leaves open how to say it.
	Technology string
}

func readReport(e element, n *names) (Report, error) {
	r := Report{ID: e.attribute("ReportID"), Target: e.child(n.reportingURI).value(n.uriWrapper)}
	switch kind := strings.TrimSpace(e.attribute("ReportType")); {
	case strings.EqualFold(kind, "Emergency"):
		r.Emergency = true
	case kind != "" && !strings.EqualFold(kind, "NonEmergency"):
		return r, fmt.Errorf("ReportType %q is neither Emergency nor NonEmergency", kind)
	}
	for c := range e.children() {
		if c.is("TriggerId") {
			r.TriggerIDs = append(r.TriggerIDs, c.text())
		}
	}
	location, extension := e.child("CurrentLocation"), e.in(nsExtension)
	err := r.Extension.read(extension)
	if coordinate := location.child("CurrentCoordinate"); coordinate.found() {
		point, pointErr := readPoint(coordinate)
		if pointErr == nil {
			r.Located, r.Position.Point = true, point
			err = cmp.Or(err, r.readDetails(location, coordinate, extension))
		}
		err = cmp.Or(pointErr, err)
	}
	// An emergency is worth having without the parts that cannot be read.
	if r.Emergency {
		err = nil
	}
	return r, err
}

// readDetails reads all that it can, and returns the first error.
func (r *Report) readDetails(location, coordinate, extension element) (first error) {
	p := &r.Position
	number := func(e element, wrapper string, least, most int64) (int64, bool) {
		if !e.found() {
			return 0, false
		}
		n, err := e.integer(wrapper, least, most)
		first = cmp.Or(first, err)
		return n, err == nil
	}
	if metres, ok := number(coordinate.child("altitude"), "twobytes", math.MinInt16, math.MaxInt16); ok {
		p.Altitude = geo.Known(float64(metres))
	}
	if k, ok := number(coordinate.child("horizontalaccuracy"), oneByte, 0, 127); ok {
		p.Uncertainty = geo.Known(horizontal[k])
	}
	if metres, ok := number(extension.child("uncertainty"), "", 0, math.MaxInt32); ok {
		p.Uncertainty = geo.Known(float64(metres))
	}
	if k, ok := number(coordinate.child("verticalaccuracy"), oneByte, 0, 127); ok {
		p.AltitudeUncertainty = geo.Known(vertical[k])
	}
	if e := location.child("CL_BearingAndSpeed"); e.found() {
		// A sender that validates its output has to write the schema's literal ^ and $.
		v, err := hex.DecodeString(strings.Trim(e.value("BearingAndSpeed"), "^$"))
		if err != nil || len(v) != velocityOctets {
			first = cmp.Or(first, errors.New("<BearingAndSpeed> is not 14 hex digits"))
		} else if v[0]&0xf0 == velocityType {
			decodeVelocity(v, p)
		}
	}
	var err error
	r.Time, err = readTime(location.child("locTimestamp"))
	return cmp.Or(first, err)
}

func (x *Extension) read(e element) (err error) {
	x.Cause, x.Reason, x.Group = e.child("cause").text(), e.child("reason").text(), e.child("group").text()
	x.Technology = e.child("technology").text()
	flag := func(name string) bool {
		c := e.child(name)
		return c.found() && (c.text() == "" || isTrue(c.text()))
	}
	x.Talker, x.History, x.Cached, x.Doubtful = flag("talker"), flag("history"), flag("cached"), flag("doubtful")
	if status := e.child("status"); status.found() {
		var n int64
		n, err = status.integer("", 0, math.MaxUint16)
		x.Status, x.HasStatus = uint16(n), err == nil
	}
	issi, issiErr := e.child("issi").optional()
	x.ISSI, x.Fallback = issi, flag("fallback")
	received, timeErr := readTime(e.child("received"))
	x.Received = received
	return cmp.Or(err, issiErr, timeErr)
}

// readTime takes a time with no zone as UTC.
func readTime(e element) (time.Time, error) {
	if !e.found() {
		return time.Time{}, nil
	}
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04:05Z0700", "2006-01-02T15:04:05"} {
		if t, err := time.Parse(layout, e.text()); err == nil && t.UTC().Year() > 0 && t.UTC().Year() <= 9999 {
			return t.UTC(), nil
		}
	}
	return time.Time{}, fmt.Errorf("<%s> is not a date and time", e.Tag)
}

const oneByte = "onebyteunsignedhalfrange"

func (r *Report) append(b []byte, w writer) []byte {
	b = append(b, "<Report"...)
	if r.ID != "" {
		b = appendAttribute(b, "ReportID", r.ID)
	}
	if r.Emergency {
		b = append(b, ` ReportType="Emergency">`...)
	} else {
		b = append(b, ` ReportType="NonEmergency">`...)
	}
	for _, id := range r.TriggerIDs {
		b = appendElement(b, "TriggerId", id)
	}
	if w.release >= Release18 {
		b = appendOptional(b, w.reportingURI, r.Target)
	}
	if r.Located {
		b = r.appendLocation(b, w)
	} else {
		b = append(b, "<CurrentLocation/>"...)
	}
	return append(r.appendExtension(b, w), "</Report>"...)
}

func (r *Report) appendLocation(b []byte, w writer) []byte {
	p := &r.Position
	b = w.appendPoint(append(b, "<CurrentLocation><CurrentCoordinate>"...), p.Point)

	start := len(b)
	b = append(b, "<anyExt>"...)
	content := len(b)
	// An altitude less certain than the code can say is left out, lest it look good.
	altitude, hasAltitude := p.Altitude.Get()
	spread, hasSpread := p.AltitudeUncertainty.Get()
	spreadCode, fits := vertical.code(spread)
	hasAltitude = hasAltitude && fits && math.Abs(altitude) <= math.MaxInt16
	if hasAltitude {
		b = w.appendWrapped(b, "altitude", "twobytes", int64(math.Round(altitude)))
	}
	if metres, known := p.Uncertainty.Get(); known {
		if k, fits := horizontal.code(metres); fits {
			b = w.appendWrapped(b, "horizontalaccuracy", oneByte, k)
		}
	}
	if hasAltitude && hasSpread {
		b = w.appendWrapped(b, "verticalaccuracy", oneByte, spreadCode)
	}
	b = append(closeUnlessEmpty(b, "anyExt", start, content), "</CurrentCoordinate>"...)

	start = len(b)
	b = append(b, "<anyExt>"...)
	content = len(b)
	if v, ok := encodeVelocity(p); ok && w.release >= Release18 {
		w.normal = false // the schema gives this element no type, which it needs only if it is encrypted
		b = w.open(b, "CL_BearingAndSpeed")
		inside := len(b)
		b = append(hex.AppendEncode(append(b, "<BearingAndSpeed>"...), v[:]), "</BearingAndSpeed>"...)
		b = w.close(b, "CL_BearingAndSpeed", inside)
	}
	b = appendTime(b, "locTimestamp", r.Time)
	return append(closeUnlessEmpty(b, "anyExt", start, content), "</CurrentLocation>"...)
}

func (r *Report) appendExtension(b []byte, w writer) []byte {
	x, start := &r.Extension, len(b)
	b = append(b, `<anyExt xmlns:iwf="`+nsExtension+`">`...)
	content := len(b)
	b = appendOptional(b, "iwf:technology", x.Technology)
	b = appendOptional(b, "iwf:cause", x.Cause)
	b = appendOptional(b, "iwf:reason", x.Reason)
	if x.HasStatus {
		b = appendInteger(b, "iwf:status", int64(x.Status))
	}
	if x.Talker {
		b = append(b, "<iwf:talker/>"...)
	}
	b = appendOptional(b, "iwf:group", x.Group)
	if x.History {
		b = append(b, "<iwf:history/>"...)
	}
	if x.Cached {
		b = append(b, "<iwf:cached/>"...)
	}
	if x.Doubtful {
		b = append(b, "<iwf:doubtful/>"...)
	}
	if x.Fallback {
		b = append(b, "<iwf:fallback/>"...)
	}
	if x.ISSI != 0 {
		b = appendInteger(b, "iwf:issi", int64(x.ISSI))
	}
	b = appendTime(b, "iwf:received", x.Received)
	if metres, _ := r.Position.Uncertainty.Get(); r.Located && metres > horizontal[len(horizontal)-1] {
		b = strconv.AppendInt(append(b, "<iwf:uncertainty>"...), int64(min(math.Ceil(metres), math.MaxInt32)), 10)
		b = append(b, "</iwf:uncertainty>"...)
	}
	if len(b) == content {
		return b[:start]
	}
	return w.close(b, "anyExt", content)
}
