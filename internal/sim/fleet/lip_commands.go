package fleet

import (
	"cmp"
	"slices"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
	"github.com/tetra-iwf/tetra-iwf/lip"
)

// A radio chooses how many triggers it lists in one PDU. These are few, so that servers meet answers in parts.
const triggersPerPDU = 2

func (r *lipRadio) receive(m sds.Message) bool {
	if len(m.Data) == 0 || m.Data[0] != sds.ProtocolLIP {
		return false
	}
	pdu, err := lip.Decode(m.Data[1:], m.Bits-8)
	if err != nil {
		return false
	}
	switch p := pdu.(type) {
	case *lip.ImmediateRequest:
		if r.spec.UserDisabled {
			r.refuse(m.From, lip.ReasonRequest, lip.ResultUserDisabled)
		} else {
			r.answer(m.From, p)
		}
		return true
	case *lip.Acknowledgement:
		if !r.spec.Dimetra {
			r.acknowledged++
		}
		return true
	case *lip.EnableRequest:
		r.flags = p.Flags
		if p.WantAck {
			r.send(m.From, &lip.EnableResponse{Flags: r.shownFlags()})
		}
	default:
		if !r.spec.Dimetra {
			r.obey(m.From, pdu)
		}
	}
	r.wake()
	return true
}

func destination(requester idmap.ISSI, elements lip.Elements) idmap.ISSI {
	if d, _ := lip.Find[lip.Destination](elements); d.SSI != 0 {
		return idmap.ISSI(d.SSI)
	}
	return requester
}

func (r *lipRadio) shownFlags() lip.Flags {
	flags := r.flags
	if r.spec.UserDisabled {
		flags &^= lip.FlagReporting
	}
	if !r.spec.KeepsBacklog {
		flags &^= lip.FlagBacklog
	}
	return flags
}

func (r *lipRadio) obey(from idmap.ISSI, pdu lip.PDU) {
	switch p := pdu.(type) {
	case *lip.ParametersRequest:
		// They replace all the earlier ones (5.3.7). With no destination, the sender is meant (table 6.4 note 4).
		r.basic, r.hasBasic, r.address = *p, true, destination(from, p.Elements)
		if p.WantAck {
			r.send(from, r.parameters())
		}
	case *lip.ReportParametersRequest:
		r.send(from, (*lip.ReportParametersResponse)(r.parameters()))
	case *lip.TemporaryControlRequest:
		r.control.apply(p)
		if p.WantAck {
			r.send(from, &lip.TemporaryControlResponse{Started: r.control.active(), Elements: p.Elements})
		}
	case *lip.BacklogRequest:
		r.serveBacklog(from, *p)
	default:
		if !r.spec.IgnoresTriggers {
			r.manageTriggers(from, pdu)
		}
	}
}

func (r *lipRadio) parameters() *lip.ParametersResponse {
	return &lip.ParametersResponse{Flags: r.shownFlags(), MinInterval: r.basic.MinInterval, ReportType: r.basic.ReportType, Elements: r.basic.Elements}
}

func (r *lipRadio) manageTriggers(from idmap.ISSI, pdu lip.PDU) {
	switch p := pdu.(type) {
	case *lip.AddTriggersRequest:
		// Anything but plain acceptance is answered unasked (5.3.12).
		answer := r.add(p)
		if p.WantAck || answer.Result != lip.ResultAccepted {
			r.send(from, answer)
		}
	case *lip.RemoveTriggersRequest:
		for _, removal := range lip.All[lip.Removal](p.Elements) {
			r.triggers = slices.DeleteFunc(r.triggers, func(h *heldTrigger) bool {
				return removal.All || slices.ContainsFunc(removal.Triggers, h.is)
			})
		}
		if p.WantAck {
			r.send(from, &lip.RemoveTriggersResponse{})
		}
	case *lip.ReportTriggersRequest:
		r.listTriggers(from)
	}
}

// listTriggers starts a new PDU for each report type, as a PDU has only one (5.3.17).
func (r *lipRadio) listTriggers(to idmap.ISSI) {
	part, listed := lip.ReportTriggersResponse{Flags: r.shownFlags(), ReportType: r.basic.ReportType}, 0
	for _, h := range r.triggers {
		if listed == triggersPerPDU || listed > 0 && h.form != part.ReportType {
			r.send(to, &part)
			part.Elements, listed = nil, 0
		}
		part.ReportType, part.Elements = h.form, append(part.Elements, h.listing()...)
		listed++
	}
	part.Result = lip.ResultReportComplete
	r.send(to, &part)
}

func (r *lipRadio) add(p *lip.AddTriggersRequest) *lip.AddTriggersResponse {
	answer := &lip.AddTriggersResponse{Result: lip.ResultAccepted, ReportType: p.ReportType}
	if r.spec.UserDisabled {
		answer.Result = lip.ResultUserDisabled
		return answer
	}
	counting := r.find(lip.ReasonInterval, 0) != nil || r.find(lip.ReasonDistance, 0) != nil
	for _, h := range definitions(p) {
		if r.spec.RefusesTriggers || slices.Contains(r.spec.Unsupported, h.Type) {
			answer.Result = lip.ResultAcceptedModified
			continue
		}
		if least, _ := lip.MaxIntervalOf(r.spec.LeastInterval); h.Type == lip.ReasonInterval && h.Interval < least {
			h.Interval, answer.Result = least, lip.ResultAcceptedModified
		}
		r.hold(h)
		answer.Elements = append(answer.Elements, h.Trigger)
	}
	switch {
	case len(answer.Elements) == 0:
		answer.Result = lip.ResultTriggersNotSupported
	case answer.Result == lip.ResultAccepted:
		answer.Elements = nil
	}
	if !counting {
		r.restart(&r.last)
	}
	return answer
}

// definitions gives each trigger its own elements, and then those common to all (6.2.8).
func definitions(p *lip.AddTriggersRequest) (all []*heldTrigger) {
	var common lip.Elements
	for _, e := range p.Elements {
		if t, ok := e.(lip.Trigger); ok {
			all = append(all, &heldTrigger{Trigger: t})
		} else if len(all) == 0 {
			common = append(common, e)
		} else {
			all[len(all)-1].wanted = append(all[len(all)-1].wanted, e)
		}
	}
	for _, h := range all {
		wanted := slices.Concat(h.wanted, common)
		h.order = order{p.ReportType, wanted}
		if t, found := lip.Find[lip.StartTime](wanted); found {
			h.start, _ = lip.DayTime(t).After(time.Now())
		}
		if t, found := lip.Find[lip.StopTime](wanted); found {
			// A start after the stop has already passed (5.1.21).
			h.stop, _ = lip.DayTime(t).After(time.Now())
			if h.stop.Before(h.start) {
				h.start = time.Time{}
			}
		}
	}
	return all
}

func (r *lipRadio) serveBacklog(to idmap.ISSI, p lip.BacklogRequest) {
	for {
		part := r.retrieve(&p)
		r.send(to, part)
		p.Count -= uint16(len(part.Reports))
		if r.spec.BacklogPerPDU == 0 || p.Action != lip.BacklogSendAndDelete || p.Count == 0 || len(part.Reports) == 0 || part.Available == 0 {
			return
		}
	}
}

// fitting returns how many of the reports one SDS holds.
func fitting(reports []lip.Report) int {
	for n := range reports {
		if _, bits, _ := lip.Append([]byte{sds.ProtocolLIP}, &lip.BacklogResponse{Reports: reports[:n+1]}); bits > sds.MaxBits {
			return n
		}
	}
	return len(reports)
}

// retrieve makes one PDU of the answer to a backlog request. Of the optional rules and backlog triggers, it knows none.
func (r *lipRadio) retrieve(p *lip.BacklogRequest) *lip.BacklogResponse {
	answer := &lip.BacklogResponse{Type: p.Type}
	if !r.spec.KeepsBacklog || p.Type != lip.BacklogRetrieval {
		answer.Result = lip.ResultServiceNotSupported
		return answer
	}
	if p.Rules != (lip.BacklogRules{NewestFirst: p.Rules.NewestFirst}) {
		answer.Result = lip.ResultElementNotSupported
	}
	if p.Rules.NewestFirst {
		slices.Reverse(r.backlog)
		defer func() { slices.Reverse(r.backlog) }()
	}
	n := min(int(p.Count), len(r.backlog))
	if p.Action == lip.BacklogSend || p.Action == lip.BacklogSendAndDelete {
		n = min(fitting(r.backlog[:n]), cmp.Or(r.spec.BacklogPerPDU, n))
		answer.Reports = slices.Clone(r.backlog[:n])
	}
	if p.Action == lip.BacklogDelete || p.Action == lip.BacklogSendAndDelete {
		r.backlog = r.backlog[n:]
	}
	answer.Available = lip.BacklogAvailable(len(r.backlog))
	return answer
}

// control is the temporary control that a radio is under (5.3.24).
type control struct {
	validity                       lip.Validity
	until                          time.Time
	interval                       time.Duration
	distance                       float64
	intervalFactor, distanceFactor float64
	short                          bool
}

func (c *control) active() bool { return c.validity != lip.ValidityReturnToNormal && !passed(c.until) }

// apply keeps the lowest reporting rate of all the requests in force.
func (c *control) apply(p *lip.TemporaryControlRequest) {
	if !c.active() {
		*c = control{}
	}
	c.validity, c.until = p.Validity, time.Time{}
	if d, timed := p.Validity.Duration(); timed {
		c.until = time.Now().Add(d)
	}
	parameters, _ := lip.Find[lip.TemporaryParameters](p.Elements)
	for _, limit := range parameters {
		switch times, _ := limit.Factor.Times(); limit.Type {
		case lip.TemporaryDistance:
			c.distance = max(c.distance, limit.Distance.Metres())
		case lip.TemporaryDistanceFactor:
			c.distanceFactor = max(c.distanceFactor, times)
		case lip.TemporaryInterval:
			c.interval = max(c.interval, limit.Interval.Duration())
		case lip.TemporaryIntervalFactor:
			c.intervalFactor = max(c.intervalFactor, times)
		case lip.TemporaryReportType:
			c.short = true
		}
	}
}

func (c *control) minInterval(normal time.Duration) time.Duration {
	if !c.active() {
		return normal
	}
	shortest := max(normal, lip.MinInterval(0).Duration())
	return max(normal, c.interval, seconds(shortest.Seconds()*c.intervalFactor))
}

func (c *control) maxDistance(normal float64) float64 {
	if !c.active() {
		return normal
	}
	return max(normal, c.distance, normal*c.distanceFactor)
}
