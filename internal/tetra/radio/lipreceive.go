package radio

import (
	"slices"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/lip"
)

func (lipDriver) receive(u uplink) error {
	data, bits := u.Data[1:], u.Bits-8
	if lip.IsShortReport(data) {
		short, err := lip.DecodeShortReport(data, bits)
		if err == nil {
			long := short.Long()
			u.deliver(u.From, lipReport(&long, u.now))
		}
		return err
	}
	pdu, err := lip.Decode(data, bits)
	if err != nil {
		return err
	}
	switch p := pdu.(type) {
	case *lip.LongReport:
		u.longReport(p)
	case *lip.BacklogResponse:
		u.backlog(p)
	case *lip.TemporaryControlRequest:
		u.temporaryControl(p)
	case *lip.ImmediateRequest, *lip.ParametersRequest, *lip.ReportParametersRequest, *lip.AddTriggersRequest,
		*lip.RemoveTriggersRequest, *lip.ReportTriggersRequest, *lip.EnableRequest, *lip.BacklogRequest:
		u.request(func(r Requesters) bool { return r.ServeLIP(u.via, u.Message, p) })
	default:
		u.answer(p)
	}
	return nil
}

func (u uplink) answer(p lip.PDU) {
	answer := lipAnswer(p)
	if answer == nil {
		return
	}
	issi, ok := u.subject(*lip.ElementsOf(p))
	if ok {
		u.deliver(issi, iwf.Message{Answer: answer})
	}
}

// subject returns the radio that a PDU is about. It is false if the PDU names a
// terminal that its sender may not speak for, or one that is no radio of the home network.
func (u uplink) subject(elements lip.Elements) (issi idmap.ISSI, ok bool) {
	issi = u.From
	for _, e := range elements {
		if e.ID() != (lip.Terminal{}).ID() {
			continue
		}
		terminal, known := e.(lip.Terminal)
		named := u.named(terminal)
		if !known || named == 0 || named != issi && (issi != u.From || !slices.Contains(u.settings.Load().relays, u.From)) {
			u.complain(troubleOtherTerminal, "a message about another terminal, which is taken only from a relay and for a home SSI")
			return 0, false
		}
		issi = named
	}
	if issi != u.From {
		u.publish(issi, u.From, true, u.Message)
	}
	return issi, true
}

// named returns the home ISSI that t stands for, or 0.
func (u uplink) named(t lip.Terminal) idmap.ISSI {
	switch ssi := idmap.ISSI(t.SSI); t.Type {
	case lip.AddressNone:
		return u.From
	case lip.AddressSSI:
		return ssi
	case lip.AddressSSIAndMNI:
		// The bearer has vouched for the sender's own network.
		if u.o.MCC == 0 && ssi == u.From || u.o.MCC != 0 && t.MCC == u.o.MCC && t.MNC == u.o.MNC {
			return ssi
		}
	case lip.AddressIPv4, lip.AddressIPv6:
		if mapping, _ := u.o.Directory.ByISSI(u.From); mapping.Address == t.IP {
			return u.From
		}
	}
	return 0
}

func (u uplink) replyLIP(p lip.PDU) {
	if m, err := LIPMessage(p); err == nil {
		u.reply(u.o.ISSI, m)
	}
}

func (u uplink) longReport(r *lip.LongReport) {
	issi, ok := u.subject(r.Elements)
	if !ok {
		return
	}
	m := lipReport(r, u.now)
	m.WantsAck = r.WantAck && issi == u.From && !u.overheard()
	u.raiseByStatus(&m)
	u.deliver(issi, m)
	if r.WantAck && issi != u.From {
		u.replyLIP(&lip.Acknowledgement{}) // the gateway would send it to the radio, not to the relay
	}
}

func lipReport(r *lip.LongReport, now time.Time) iwf.Message {
	m := iwf.Message{HasReport: true}
	report := &m.Report
	if !r.HasUserData {
		report.Reason = ReasonFromLIP(r.Reason)
	}
	result, _ := lip.Find[lip.Result](r.Elements)
	report.Position, report.Located = r.Position()
	if report.Located {
		report.Time, report.Exact = r.Time.Resolve(now)
	} else {
		report.Cause = causeFromLIP(result)
	}
	status, hasStatus := lip.Find[lip.Status](r.Elements)
	report.Status, report.HasStatus = uint16(status), hasStatus
	waiting, _ := lip.Find[lip.BacklogAvailable](r.Elements)
	m.Backlog = int(waiting)
	switch {
	case result == lip.ResultReportingWillStop || result == lip.ResultTimeExpired:
		m.Answer = answerFromLIP(iwf.OpAdd, result)
	case report.Reason == iwf.ReasonRestricted || report.Reason == iwf.ReasonUnrestricted:
		m.Answer = &iwf.Answer{Op: iwf.OpRestrict} // it may stand in for the response (5.3.24)
	}
	return m
}

func (u uplink) backlog(p *lip.BacklogResponse) {
	if p.Type != lip.BacklogRetrieval {
		return
	}
	issi, ok := u.subject(p.Elements)
	if !ok {
		return
	}
	for _, entry := range p.Reports {
		long := entry.Long()
		about, ok := issi, true
		if long.Elements.Has(lip.Terminal{}.ID()) {
			about, ok = u.subject(long.Elements)
		}
		if long.Time.Type != lip.TimeTypePosition {
			long.Time = lip.TimeData{} // an age may count from the recording, which says nothing of when that was
		}
		if report := lipReport(&long, u.now).Report; ok {
			report.History = true
			u.deliver(about, iwf.Message{HasReport: true, Report: report})
		}
	}
	m := iwf.Message{Answer: answerFromLIP(iwf.OpBacklog, p.Result)}
	// To ask again after an answer that brought nothing would never end.
	if len(p.Reports) > 0 {
		m.Backlog = int(p.Available)
		// A radio may spread its answer over several PDUs, and does not mark the last (5.3.25.3.1).
		m.Answer.More = m.Backlog > 0
	}
	u.deliver(issi, m)
}

// temporaryControl is an order from the network, or a radio's notice of one that it obeys (5.2.19).
func (u uplink) temporaryControl(p *lip.TemporaryControlRequest) {
	restriction := RestrictionFromLIP(p)
	switch {
	case slices.Contains(u.settings.Load().controllers, u.From):
		u.o.Gateway.Restrict(restriction)
	case u.sender == nil || u.toMCUser() || p.Elements.Has(lip.Terminal{}.ID()):
		u.request(func(r Requesters) bool { return r.ServeLIP(u.via, u.Message, p) })
		return
	default:
		u.deliver(u.From, iwf.Message{Restriction: &restriction})
		if u.To != u.o.ISSI {
			return // an answer would tell a stranger that no MC user has that ISSI
		}
	}
	if p.WantAck {
		u.replyLIP(&lip.TemporaryControlResponse{Started: p.Validity != lip.ValidityReturnToNormal})
	}
}

// lipAnswer returns nil for a PDU that answers none of the gateway's commands.
func lipAnswer(pdu lip.PDU) (a *iwf.Answer) {
	switch p := pdu.(type) {
	case *lip.AddTriggersResponse:
		a = answerFromLIP(iwf.OpAdd, p.Result)
		taken := lip.All[lip.Trigger](p.Elements)
		if a.Result == iwf.ResultModified && len(taken) == 0 {
			// A radio that took no trigger says 26 (5.3.12), so only a parameter was changed.
			return &iwf.Answer{Op: iwf.OpAdd}
		}
		if a.Result == iwf.ResultModified {
			a.Triggers = triggersFromLIP(taken)
		}
	case *lip.RemoveTriggersResponse:
		a = removalAnswer(p)
	case *lip.ReportTriggersResponse:
		a = answerFromLIP(iwf.OpRead, p.Result)
		a.Triggers, a.More = heldTriggers(p), p.Result == lip.ResultSuccess
		a.Enabled, a.Recording = p.Flags&lip.FlagReporting != 0, p.Flags&lip.FlagBacklog != 0
	case *lip.EnableResponse:
		a = &iwf.Answer{Op: iwf.OpEnable, Enabled: p.Flags&lip.FlagReporting != 0, Recording: p.Flags&lip.FlagBacklog != 0}
	case *lip.ParametersResponse:
		a = answerFromLIP(iwf.OpDetails, p.Result)
	case *lip.TemporaryControlResponse:
		a = &iwf.Answer{Op: iwf.OpRestrict}
	}
	return a
}

func removalAnswer(p *lip.RemoveTriggersResponse) *iwf.Answer {
	a := answerFromLIP(iwf.OpRemove, p.Result)
	staying, _ := lip.Find[lip.Removal](p.Elements)
	done := a.Result == iwf.ResultOK || a.Result == iwf.ResultModified || p.Result == lip.ResultNoSuchRequest
	switch {
	case !done && a.Result != iwf.ResultUnsupported:
	case staying.All:
		a.Result = iwf.ResultUnsupported
	case len(staying.Triggers) > 0 && p.Result != lip.ResultNoSuchRequest:
		a.Result = iwf.ResultModified
		for i := range staying.Triggers {
			staying.Triggers[i].Recurring = true // a removal does not say
		}
		a.Triggers = triggersFromLIP(staying.Triggers)
		for i := range a.Triggers {
			if a.Triggers[i].Kind != iwf.KindOther {
				a.Triggers[i].Value = 0 // nor does it give an interval, a distance or a radius
			}
		}
	case done:
		return &iwf.Answer{Op: iwf.OpRemove}
	}
	return a
}

// triggersFromLIP leaves out ambience listening, which nobody is to learn of.
func triggersFromLIP(coded []lip.Trigger) (triggers []iwf.Trigger) {
	for _, t := range coded {
		if t.Type != lip.ReasonAmbienceListening {
			triggers = append(triggers, TriggerFromLIP(t))
		}
	}
	return triggers
}
