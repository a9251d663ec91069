package lip

import "time"

// TemporaryControlRequest is the LOCATION REPORTING TEMPORARY CONTROL REQUEST (6.2.17).
// Unless it returns to normal, it holds [TemporaryParameters].
type TemporaryControlRequest struct {
	WantAck  bool
	Validity Validity
	Elements Elements
}

// Name implements [PDU].
func (p *TemporaryControlRequest) Name() string { return kinds[p.kind()].name }
func (*TemporaryControlRequest) kind() kind     { return kindTemporaryControl }

func (p *TemporaryControlRequest) layout(c *codec) {
	c.wantAck(&p.WantAck)
	coded(c, "temporary control validity", &p.Validity, 4)
	p.Elements.layout(c)
}

// TemporaryControlResponse is the LOCATION REPORTING TEMPORARY CONTROL RESPONSE (6.2.18).
type TemporaryControlResponse struct {
	// Started is false for the return to normal reporting.
	Started  bool
	Elements Elements
}

// Name implements [PDU].
func (p *TemporaryControlResponse) Name() string { return kinds[p.kind()].name }
func (*TemporaryControlResponse) kind() kind     { return kindTemporaryControl | response }

func (p *TemporaryControlResponse) layout(c *codec) {
	c.flag("temporary control", &p.Started, "return to normal reporting", "start of temporary control")
	p.Elements.layout(c)
}

// Validity is how long temporary control lasts (6.3.76c). Codes 8 to 14 are 10 to 70 minutes.
type Validity uint8

// The validities that are not a time.
const (
	ValidityReturnToNormal Validity = iota
	ValidityUntilLocationUpdate
	ValidityUntilAttach
	ValidityUntilNotified

	ValidityNoTimeout Validity = 15
)

const firstTimedValidity = 8

var validities = stepped(600, stretch{6, 600})

// ValidityOf rounds up, to [ValidityNoTimeout] above 70 minutes.
func ValidityOf(d time.Duration) Validity {
	return Validity(firstTimedValidity + validities.above(d.Seconds()))
}

// Duration returns the time, if v is one.
func (v Validity) Duration() (d time.Duration, timed bool) {
	d = validities.duration(int(v) - firstTimedValidity)
	return d, d != 0
}

var validityNames = []string{
	"return to normal reporting", "until next location update", "until next ITSI attach",
	"until normal reporting notification", ValidityNoTimeout: "no time-out",
}

func (v Validity) String() string {
	if d, timed := v.Duration(); timed {
		return d.String()
	}
	return nameOf(validityNames, v)
}

// Factor multiplies a radio's normal distance or interval (6.3.76d, 6.3.76g), by 1.4 to 8.
type Factor uint8

var factors = scale{1.4, 2, 3, 4, 6, 8}

// FactorOf rounds up, as far as the range goes.
func FactorOf(times float64) Factor { return Factor(factors.atLeast(times)) }

// Times returns the factor, unless its code is reserved.
func (f Factor) Times() (times float64, known bool) { return factors.at(int(f)) }
func (f Factor) String() string                     { return factors.text(int(f), "", " times normal") }

// TemporaryType says which field of a [TemporaryParameter] is sent (6.3.76b).
type TemporaryType uint8

// The types of parameter, in the order in which they must be sent.
const (
	TemporaryDistance TemporaryType = iota
	TemporaryDistanceFactor
	TemporaryInterval
	TemporaryIntervalFactor
	TemporaryReportType
)

func (t TemporaryType) String() string {
	return nameOf([]string{"absolute distance", "relative distance", "absolute interval", "relative interval", "report type"}, t)
}

// ShortReports is the temporary report type (6.3.76h).
type ShortReports uint8

// The temporary report types.
const (
	ShortReportsOnly ShortReports = iota
	ShortReportsRecommended
)

func (s ShortReports) String() string {
	return nameOf([]string{"only short reports", "short reports recommended"}, s)
}

// TemporaryParameter is one limit on reporting. Only the field that its Type names is sent.
type TemporaryParameter struct {
	Type     TemporaryType
	Distance MaxDistance
	Interval MinInterval
	Factor   Factor
	Short    ShortReports
}

// TemporaryParameters is the temporary control parameter definition (6.3.76a), an [Element].
type TemporaryParameters []TemporaryParameter

// ID implements [Element].
func (TemporaryParameters) ID() ElementID { return 22 }

func (t TemporaryParameters) code(c *codec) Element {
	repeat(c, (*[]TemporaryParameter)(&t), func(p *TemporaryParameter) {
		coded(c, "parameter type", &p.Type, 3)
		switch p.Type {
		case TemporaryDistance:
			coded(c, "maximum reporting distance", &p.Distance, 7)
		case TemporaryInterval:
			coded(c, "minimum reporting interval", &p.Interval, 7)
		case TemporaryDistanceFactor, TemporaryIntervalFactor:
			coded(c, "factor", &p.Factor, 3)
		case TemporaryReportType:
			coded(c, "temporary report type", &p.Short, 2)
		default:
			c.foreign = true
		}
	})
	return t
}
