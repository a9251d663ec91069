package lip

// ReportType is the form of report that a requester prefers (6.3.65).
type ReportType uint8

// The forms of report.
const (
	ReportLongNoTime ReportType = iota
	ReportLongTimeElapsed
	ReportLongTimeOfPosition
	ReportShort
)

func (t ReportType) String() string {
	return nameOf([]string{"long with no time", "long with time elapsed", "long with time of position", "short"}, t)
}

// Flags is the location reporting enable flags (6.3.48).
type Flags uint8

// The flags. Each request sets both.
const (
	FlagReporting Flags = 0x80
	FlagBacklog   Flags = 0x40
)

func (f Flags) String() string {
	state := [2]string{"disabled", "enabled"}
	return "reporting " + state[f/FlagReporting&1] + ", backlog recording " + state[f/FlagBacklog&1]
}

// ImmediateRequest is the IMMEDIATE LOCATION REPORT REQUEST (6.2.16).
type ImmediateRequest struct {
	// ExtraBit adds the zero bit that Motorola's Dimetra training text has before the
	// report type. [Decode] sets it only where the standard form does not parse.
	ExtraBit   bool
	ReportType ReportType
	Elements   Elements
}

// Name implements [PDU].
func (p *ImmediateRequest) Name() string { return kinds[p.kind()].name }
func (*ImmediateRequest) kind() kind     { return kindImmediateRequest }

func (p *ImmediateRequest) layout(c *codec) {
	if p.ExtraBit {
		extra := c.bits("Dimetra extra bit", 0, 1)
		if extra != 0 {
			c.reserved("Dimetra extra bit", 1, 1)
		}
	}
	coded(c, "report type", &p.ReportType, 2)
	p.Elements.layout(c)
}

// ParametersRequest is the BASIC LOCATION PARAMETERS REQUEST (6.2.4). It replaces all basic parameters.
type ParametersRequest struct {
	WantAck     bool
	MinInterval MinInterval
	ReportType  ReportType
	Elements    Elements
}

// Name implements [PDU].
func (p *ParametersRequest) Name() string { return kinds[p.kind()].name }
func (*ParametersRequest) kind() kind     { return kindParameters }

func (p *ParametersRequest) layout(c *codec) {
	c.wantAck(&p.WantAck)
	coded(c, "minimum reporting interval", &p.MinInterval, 7)
	coded(c, "report type", &p.ReportType, 2)
	p.Elements.layout(c)
}

// ParametersResponse is the BASIC LOCATION PARAMETERS RESPONSE (6.2.5).
type ParametersResponse struct {
	Result      Result
	Flags       Flags
	MinInterval MinInterval
	ReportType  ReportType
	Elements    Elements
}

// Name implements [PDU].
func (p *ParametersResponse) Name() string { return kinds[p.kind()].name }
func (*ParametersResponse) kind() kind     { return kindParameters | response }

func (p *ParametersResponse) layout(c *codec) {
	coded(c, "result code", &p.Result, 8)
	coded(c, "enable flags", &p.Flags, 8)
	coded(c, "minimum reporting interval", &p.MinInterval, 7)
	coded(c, "report type", &p.ReportType, 2)
	p.Elements.layout(c)
}

// ReportParametersRequest is the REPORT BASIC LOCATION PARAMETERS REQUEST (6.2.6).
type ReportParametersRequest struct {
	Elements Elements
}

// Name implements [PDU].
func (p *ReportParametersRequest) Name() string { return kinds[p.kind()].name }
func (*ReportParametersRequest) kind() kind     { return kindReportParameters }

func (p *ReportParametersRequest) layout(c *codec) {
	p.Elements.layout(c)
}

// ReportParametersResponse is the REPORT BASIC LOCATION PARAMETERS RESPONSE (6.2.7).
type ReportParametersResponse ParametersResponse

// Name implements [PDU].
func (p *ReportParametersResponse) Name() string { return kinds[p.kind()].name }
func (*ReportParametersResponse) kind() kind     { return kindReportParameters | response }

func (p *ReportParametersResponse) layout(c *codec) {
	(*ParametersResponse)(p).layout(c)
}

// EnableRequest is the LOCATION REPORTING ENABLE/DISABLE REQUEST (6.2.14).
type EnableRequest struct {
	WantAck  bool
	Flags    Flags
	Elements Elements
}

// Name implements [PDU].
func (p *EnableRequest) Name() string { return kinds[p.kind()].name }
func (*EnableRequest) kind() kind     { return kindEnable }

func (p *EnableRequest) layout(c *codec) {
	c.wantAck(&p.WantAck)
	coded(c, "enable flags", &p.Flags, 8)
	p.Elements.layout(c)
}

// EnableResponse is the LOCATION REPORTING ENABLE/DISABLE RESPONSE (6.2.15).
type EnableResponse struct {
	Flags    Flags
	Elements Elements
}

// Name implements [PDU].
func (p *EnableResponse) Name() string { return kinds[p.kind()].name }
func (*EnableResponse) kind() kind     { return kindEnable | response }

func (p *EnableResponse) layout(c *codec) {
	coded(c, "enable flags", &p.Flags, 8)
	p.Elements.layout(c)
}
