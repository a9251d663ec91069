package lip

// AddTriggersRequest is the ADD/MODIFY TRIGGER REQUEST (6.2.8). Elements before
// the first [Trigger] apply to all, and those after a Trigger to that one.
type AddTriggersRequest struct {
	WantAck    bool
	ReportType ReportType
	Elements   Elements
}

// Name implements [PDU].
func (p *AddTriggersRequest) Name() string { return kinds[p.kind()].name }
func (*AddTriggersRequest) kind() kind     { return kindAddTriggers }

func (p *AddTriggersRequest) layout(c *codec) {
	c.wantAck(&p.WantAck)
	coded(c, "report type", &p.ReportType, 2)
	p.Elements.layout(c)
}

// AddTriggersResponse is the ADD/MODIFY TRIGGER RESPONSE (6.2.9). With
// [ResultAcceptedModified] it lists the triggers that the radio took (5.3.12).
type AddTriggersResponse struct {
	Result     Result
	ReportType ReportType
	Elements   Elements
}

// Name implements [PDU].
func (p *AddTriggersResponse) Name() string { return kinds[p.kind()].name }
func (*AddTriggersResponse) kind() kind     { return kindAddTriggers | response }

func (p *AddTriggersResponse) layout(c *codec) {
	coded(c, "result code", &p.Result, 8)
	coded(c, "report type", &p.ReportType, 2)
	p.Elements.layout(c)
}

// RemoveTriggersRequest is the REMOVE TRIGGER REQUEST (6.2.10). It holds a [Removal].
type RemoveTriggersRequest struct {
	WantAck  bool
	Elements Elements
}

// Name implements [PDU].
func (p *RemoveTriggersRequest) Name() string { return kinds[p.kind()].name }
func (*RemoveTriggersRequest) kind() kind     { return kindRemoveTriggers }

func (p *RemoveTriggersRequest) layout(c *codec) {
	c.wantAck(&p.WantAck)
	p.Elements.layout(c)
}

// RemoveTriggersResponse is the REMOVE TRIGGER RESPONSE (6.2.11). A [Removal] in it lists the triggers that stay.
type RemoveTriggersResponse struct {
	Result   Result
	Elements Elements
}

// Name implements [PDU].
func (p *RemoveTriggersResponse) Name() string { return kinds[p.kind()].name }
func (*RemoveTriggersResponse) kind() kind     { return kindRemoveTriggers | response }

func (p *RemoveTriggersResponse) layout(c *codec) {
	coded(c, "result code", &p.Result, 8)
	p.Elements.layout(c)
}

// ReportTriggersRequest is the REPORT TRIGGER REQUEST (6.2.12).
type ReportTriggersRequest struct {
	Elements Elements
}

// Name implements [PDU].
func (p *ReportTriggersRequest) Name() string { return kinds[p.kind()].name }
func (*ReportTriggersRequest) kind() kind     { return kindReportTriggers }

func (p *ReportTriggersRequest) layout(c *codec) {
	p.Elements.layout(c)
}

// ReportTriggersResponse is the REPORT TRIGGER RESPONSE (6.2.13). Each part but the
// last has [ResultSuccess], and the last has [ResultReportComplete] (5.3.17).
type ReportTriggersResponse struct {
	Result     Result
	Flags      Flags
	ReportType ReportType
	Elements   Elements
}

// Name implements [PDU].
func (p *ReportTriggersResponse) Name() string { return kinds[p.kind()].name }
func (*ReportTriggersResponse) kind() kind     { return kindReportTriggers | response }

func (p *ReportTriggersResponse) layout(c *codec) {
	coded(c, "result code", &p.Result, 8)
	coded(c, "enable flags", &p.Flags, 8)
	coded(c, "report type", &p.ReportType, 2)
	p.Elements.layout(c)
}

// Trigger is the trigger definition (6.3.82), an [Element]. Only the fields that its Type has are sent.
type Trigger struct {
	Type      Reason
	Recurring bool
	// Value goes with ReasonStatus and ReasonSDSType1.
	Value uint16
	// Point goes with ReasonArrivalAtPoint, and with Radius for ReasonApproachingPoint and ReasonLeavingPoint.
	Point    Point
	Radius   Uncertainty
	Interval MaxInterval
	Distance MaxDistance
	// Detection goes with ReasonFixLost and ReasonFixRegained.
	Detection DetectionInterval
}

// ID implements [Element].
func (Trigger) ID() ElementID { return 19 }

func (t Trigger) code(c *codec) Element {
	coded(c, "trigger type", &t.Type, 8)
	c.flag("one-shot/recurring", &t.Recurring, "one-shot", "recurring")
	t.subject(c)
	switch t.Type {
	case ReasonApproachingPoint, ReasonLeavingPoint:
		coded(c, "radius", &t.Radius, 6)
	case ReasonInterval:
		coded(c, "maximum reporting interval", &t.Interval, 7)
	case ReasonDistance:
		coded(c, "maximum reporting distance", &t.Distance, 7)
	case ReasonFixLost, ReasonFixRegained:
		// A radio that leaves the interval out must not lose the rest of its list of triggers.
		c.foreign = !c.encoding && c.left() == 0
		if !c.foreign {
			coded(c, "minimum detection interval", &t.Detection, 7)
		}
	}
	return t
}

// subject lays out what tells one trigger from another of its type.
func (t *Trigger) subject(c *codec) {
	switch t.Type {
	case ReasonStatus:
		number(c, "status value", &t.Value, 16)
	case ReasonSDSType1:
		number(c, "SDS type-1 value", &t.Value, 16)
	case ReasonArrivalAtPoint, ReasonApproachingPoint, ReasonLeavingPoint:
		t.Point.layout(c)
	}
}

// Removal is the trigger removal (6.3.83), an [Element].
type Removal struct {
	All bool
	// Triggers are named by their Type, and by their Value or Point. They are not sent with All.
	Triggers []Trigger
}

// ID implements [Element].
func (Removal) ID() ElementID { return 20 }

func (r Removal) code(c *codec) Element {
	listed := !r.All
	c.flag("removal type", &listed, "all triggers", "listed triggers")
	r.All = !listed
	if listed {
		repeat(c, &r.Triggers, func(t *Trigger) {
			coded(c, "trigger type", &t.Type, 8)
			t.subject(c)
		})
	}
	return r
}
