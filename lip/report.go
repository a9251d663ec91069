package lip

import (
	"time"

	"github.com/tetra-iwf/tetra-iwf/geo"
)

// Report is a [*ShortReport] or a [*LongReport].
type Report interface {
	PDU
	// Position returns all that the report knows of where its sender is. It is
	// false if there is no fix: no shape, 0°N 0°E, or a result code that says so.
	Position() (p geo.Position, located bool)
	// Long returns the long report that says the same.
	Long() LongReport
}

// ShortReport is the SHORT LOCATION REPORT (6.2.1).
//
//	00 | elapsed 2 | longitude 25 | latitude 24 | error 3 | speed 7 | direction 4 | 1 | reason or user data 8
type ShortReport struct {
	Elapsed   TimeElapsed
	Point     Point
	Error     PositionError
	Speed     Speed
	Direction Direction
	Additional
}

// LongReport is the LONG LOCATION REPORT (6.2.2).
//
//	01 0011 | time | location | velocity | acknowledge 1 | 1 | reason or user data 8 | elements
type LongReport struct {
	Time     TimeData
	Location Location
	Velocity Velocity
	WantAck  bool
	Additional
	Elements Elements
}

// Additional is a report's additional data (6.3.87): its Reason, or UserData in place of one.
type Additional struct {
	Reason      Reason
	HasUserData bool
	UserData    uint8
}

// Acknowledgement is the LOCATION REPORT ACKNOWLEDGEMENT (6.2.3).
type Acknowledgement struct {
	Reserved uint8
	Elements Elements
}

// Name implements [PDU].
func (r *ShortReport) Name() string { return kinds[r.kind()].name }
func (*ShortReport) kind() kind     { return kindShortReport }

func (r *ShortReport) layout(c *codec) {
	coded(c, "time elapsed", &r.Elapsed, 2)
	r.Point.layout(c)
	coded(c, "position error", &r.Error, 3)
	coded(c, "horizontal velocity", &r.Speed, 7)
	coded(c, "direction of travel", &r.Direction, 4)
	r.Additional.layout(c)
}

// Name implements [PDU].
func (r *LongReport) Name() string { return kinds[r.kind()].name }
func (*LongReport) kind() kind     { return kindLongReport }

func (r *LongReport) layout(c *codec) {
	r.mandatory(c)
	r.Elements.layout(c)
}

func (r *LongReport) mandatory(c *codec) {
	r.Time.layout(c)
	r.Location.layout(c)
	r.Velocity.layout(c)
	c.wantAck(&r.WantAck)
	r.Additional.layout(c)
}

func (a *Additional) layout(c *codec) {
	c.flag("type of additional data", &a.HasUserData, "reason for sending", "user defined data")
	if a.HasUserData {
		number(c, "user defined data", &a.UserData, 8)
	} else {
		coded(c, "reason for sending", &a.Reason, 8)
	}
}

// Name implements [PDU].
func (a *Acknowledgement) Name() string { return kinds[a.kind()].name }
func (*Acknowledgement) kind() kind     { return kindAcknowledgement }

func (a *Acknowledgement) layout(c *codec) {
	number(c, "reserved", &a.Reserved, 8)
	a.Elements.layout(c)
}

// NewShortReport returns the report of p, never more certain than p. The zero Position gives a report of no fix.
func NewShortReport(p geo.Position, elapsed TimeElapsed, reason Reason) *ShortReport {
	r := &ShortReport{
		Elapsed: elapsed, Point: PointOf(p.Point),
		Error: PositionErrorUnknown, Speed: SpeedUnknown, Direction: DirectionUnknown,
		Additional: Additional{Reason: reason},
	}
	if metres, known := p.Uncertainty.Get(); known {
		r.Error = positionErrorOf(metres)
	}
	if kmh, known := p.Speed.Get(); known {
		r.Speed = speedOf(kmh)
	}
	if degrees, known := p.Heading.Get(); known {
		r.Direction = directionOf(degrees)
	}
	return r
}

// NewLongReport returns the report of p, in the smallest shape that holds what p knows and never
// more certain than p. The zero Position gives a report with no shape, to which a [Result] should be added.
func NewLongReport(p geo.Position, t TimeData, reason Reason) *LongReport {
	return &LongReport{Time: t, Location: locationOf(p), Velocity: velocityOf(p), Additional: Additional{Reason: reason}}
}

// NewReport returns the report of p in the form that a requester prefers. The position
// was taken no earlier than taken, which is zero if unknown, and is sent at now.
func NewReport(form ReportType, p geo.Position, taken, now time.Time, reason Reason) Report {
	if form == ReportShort {
		return NewShortReport(p, TimeDataOf(form, taken, now).Elapsed, reason)
	}
	return NewLongReport(p, TimeDataOf(form, taken, now), reason)
}

// Long implements [Report].
func (r *ShortReport) Long() LongReport {
	long := LongReport{
		Time:       TimeData{Type: TimeTypeElapsed, Elapsed: r.Elapsed},
		Location:   Location{Shape: ShapePointError, Point: r.Point, Error: r.Error},
		Additional: r.Additional,
	}
	if r.Speed != SpeedUnknown || r.Direction != DirectionUnknown {
		long.Velocity = Velocity{Type: VelocityDirection, Speed: r.Speed, Direction: Angle(r.Direction) << 4}
	}
	return long
}

// Long implements [Report].
func (r *LongReport) Long() LongReport { return *r }

// Position implements [Report].
func (r *ShortReport) Position() (p geo.Position, located bool) {
	long := r.Long()
	return long.Position()
}

// Position implements [Report]. An ellipse or an arc becomes the circle round its point that covers it.
func (r *LongReport) Position() (p geo.Position, located bool) {
	result, _ := Find[Result](r.Elements)
	if r.Location.Shape == ShapeNone || r.Location.Point == (Point{}) || result.NoFix() {
		return p, false
	}
	r.Location.fill(&p)
	r.Velocity.fill(&p)
	return p, true
}
