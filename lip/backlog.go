package lip

import "fmt"

// BacklogType says which backlog PDU (6.2.21) a request or a response holds (6.3.4.10).
type BacklogType uint8

// The backlog PDUs.
const (
	BacklogRetrieval BacklogType = iota
	BacklogAddTriggers
	BacklogReportTriggers
	BacklogRemoveTriggers
	BacklogConfiguration
)

func (t BacklogType) String() string {
	return nameOf([]string{"retrieval", "add/modify triggers", "report triggers", "remove triggers", "configuration"}, t)
}

func (t *BacklogType) layout(c *codec) {
	coded(c, "backlog PDU type", t, 3)
	if *t > BacklogConfiguration {
		c.reserved("backlog PDU type", uint8(*t), 3)
	}
}

// BacklogAction is what a retrieval does (6.3.4.5).
type BacklogAction uint8

// The actions.
const (
	BacklogQuery BacklogAction = iota
	BacklogSend
	BacklogDelete
	BacklogSendAndDelete
)

func (a BacklogAction) String() string {
	return nameOf([]string{"query the number", "send", "delete", "send and delete"}, a)
}

// BacklogAll is the Count of a retrieval that asks for every report (6.3.4.8).
const BacklogAll = 1023

// BacklogRules picks the reports of a retrieval (6.3.4.6). The zero value is all, oldest first.
type BacklogRules struct {
	NewestFirst bool
	// Each rule applies only if it is marked as present.
	HasFrom, HasInterval, HasDistance, HasSkip bool

	From     DayTime
	Interval MaxInterval
	Distance MaxDistance
	// Skip is the number of reports left out after each that is sent (6.3.4.2).
	Skip uint8
}

func (r *BacklogRules) layout(c *codec) {
	c.flag("order of processing", &r.NewestFirst, "oldest first", "newest first")
	c.flag("time frame rule present", &r.HasFrom, "no", "yes")
	if r.HasFrom {
		r.From.layout(c)
	}
	c.flag("time interval rule present", &r.HasInterval, "no", "yes")
	if r.HasInterval {
		coded(c, "time interval rule", &r.Interval, 7)
	}
	c.flag("distance interval rule present", &r.HasDistance, "no", "yes")
	if r.HasDistance {
		coded(c, "distance interval rule", &r.Distance, 7)
	}
	c.flag("denominator rule present", &r.HasSkip, "no", "yes")
	if r.HasSkip {
		number(c, "denominator rule", &r.Skip, 7)
	}
}

// BacklogSettings chooses the triggers by which a radio records its backlog (6.2.21.3).
type BacklogSettings struct {
	NormalTriggers bool
	Reserved       uint8
}

func (s *BacklogSettings) layout(c *codec) {
	c.flag("trigger set selection", &s.NormalTriggers, "backlog triggers", "normal triggers")
	number(c, "reserved", &s.Reserved, 4)
}

// BacklogRequest is the BACKLOG REQUEST (6.2.19). Only the fields that its Type has are sent.
type BacklogRequest struct {
	Type BacklogType
	// These three go with BacklogRetrieval. Count is the most reports to send or delete.
	Action BacklogAction
	Rules  BacklogRules
	Count  uint16
	// WantAck goes with BacklogAddTriggers and BacklogRemoveTriggers.
	WantAck bool
	// Settings goes with BacklogConfiguration.
	Settings BacklogSettings
	Elements Elements
}

// Name implements [PDU].
func (p *BacklogRequest) Name() string { return kinds[p.kind()].name }
func (*BacklogRequest) kind() kind     { return kindBacklog }

func (p *BacklogRequest) layout(c *codec) {
	p.Type.layout(c)
	switch p.Type {
	case BacklogRetrieval:
		coded(c, "retrieval action", &p.Action, 3)
		p.Rules.layout(c)
		number(c, "reports requested", &p.Count, 10)
	case BacklogAddTriggers, BacklogRemoveTriggers:
		c.wantAck(&p.WantAck)
	case BacklogConfiguration:
		p.Settings.layout(c)
	}
	p.Elements.layout(c)
}

// BacklogResponse is the BACKLOG RESPONSE (6.2.20). Only the fields that its Type has are sent.
type BacklogResponse struct {
	Result Result
	Type   BacklogType
	// These two go with BacklogRetrieval. Available counts the reports that the radio still holds.
	Available BacklogAvailable
	Reports   []Report
	// These two go with BacklogReportTriggers.
	Flags      Flags
	ReportType ReportType
	// Settings goes with BacklogConfiguration.
	Settings BacklogSettings
	Elements Elements
}

// Name implements [PDU].
func (p *BacklogResponse) Name() string { return kinds[p.kind()].name }
func (*BacklogResponse) kind() kind     { return kindBacklog | response }

func (p *BacklogResponse) layout(c *codec) {
	coded(c, "result code", &p.Result, 8)
	p.Type.layout(c)
	switch p.Type {
	case BacklogRetrieval:
		number(c, "backlog information available", &p.Available, 10)
		p.reports(c)
	case BacklogReportTriggers:
		coded(c, "enable flags", &p.Flags, 8)
		coded(c, "report type", &p.ReportType, 2)
	case BacklogConfiguration:
		p.Settings.layout(c)
	}
	p.Elements.layout(c)
}

// reports lays out whole report PDUs. A long one has no end of its own, so each
// is closed by an element that says whether another follows (table 6.30 note 3).
func (p *BacklogResponse) reports(c *codec) {
	more := len(p.Reports) > 0
	c.flag("reports present", &more, "no", "yes")
	c.depth++
	for i := 0; more && c.err == nil; i++ {
		if c.encoding {
			more = i+1 < len(p.Reports)
			c.header(p.Reports[i].kind())
			p.Reports[i].layout(c)
			c.element(continuation(more))
		} else {
			more = p.readReport(c)
		}
	}
	c.depth--
}

func (p *BacklogResponse) readReport(c *codec) (more bool) {
	var short ShortReport
	var long LongReport
	start := c.at
	k := c.header(0)
	switch k {
	case kindShortReport:
		short.layout(c)
		p.Reports = append(p.Reports, &short)
	case kindLongReport:
		long.mandatory(c)
		p.Reports = append(p.Reports, &long)
	default:
		c.fail(fmt.Sprintf("the PDU at bit %d is not a report", start))
	}
	for c.hasElement() {
		e := c.element(nil)
		if follows, closed := e.(continuation); closed {
			return bool(follows)
		}
		if k == kindShortReport {
			c.fail(fmt.Sprintf("the short report at bit %d has no continuation state behind it", start))
		}
		long.Elements = append(long.Elements, e)
	}
	return false
}

// continuation is the backlog continuation state (6.3.4.1).
type continuation bool

func (continuation) ID() ElementID { return 24 }

func (s continuation) code(c *codec) Element {
	c.flag("backlog continuation state", (*bool)(&s), "no report follows", "a report follows")
	return s
}
