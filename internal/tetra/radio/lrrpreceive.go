package radio

import (
	"fmt"

	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sdstl"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/lrrp"
)

// UnwrapLRRP reads an SDS of either LRRP protocol. Without a transport layer it
// counts as a transfer that asks for no report. Only a transfer has documents.
func UnwrapLRRP(m sds.Message) (transport sdstl.PDU, docs []lrrp.Document, err error) {
	data := m.Data[:m.Bits/8]
	transport = sdstl.PDU{Protocol: data[0], Data: data[1:]}
	if transport.Protocol >= sdstl.FirstProtocol {
		transport, err = sdstl.Decode(data)
		if err != nil || transport.Type != sdstl.Transfer {
			return transport, nil, err
		}
	}
	if len(transport.Data) == 0 || transport.Data[0] != lrrp.ApplicationID {
		return transport, nil, fmt.Errorf("sds: at octet %d: LRRP's application identifier is missing", len(data)-len(transport.Data))
	}
	docs, err = lrrp.Decode(transport.Data[1:])
	return transport, docs, err
}

func (lrrpDriver) receive(u uplink) error {
	if IsSimple(u.Message) {
		return u.simple()
	}
	transport, docs, err := UnwrapLRRP(u.Message)
	if err != nil {
		return err
	}
	mayAsk := false
	for _, d := range docs {
		if report, ok := d.Report(); ok {
			u.lrrpReport(report)
			continue
		}
		served := u.request(func(r Requesters) bool { return r.ServeLRRP(u.via, u.Message, d) })
		mayAsk = mayAsk || served
	}
	if transport.Type == sdstl.Report && transport.Status.Failed() {
		u.undelivered(transport)
	}
	// An unmapped stranger gets no receipt: it would cost air time, and tell that a gateway is here.
	if !mayAsk && u.sender == nil {
		return nil
	}
	from := u.o.ISSI
	if mayAsk && u.toMCUser() { // nobody else is to learn who is mapped
		from = u.To
	}
	for _, receipt := range transport.Replies() {
		u.reply(from, inOctets(receipt.Encode()))
	}
	return nil
}

// undelivered takes the network's word that a command will not reach the radio.
func (u uplink) undelivered(report sdstl.PDU) {
	m := iwf.Message{Problem: fmt.Sprintf("the network could not deliver a message (SDS-TL status %#02x)", uint8(report.Status))}
	u.troubles.note(troubleUndelivered, u, m.Problem)
	number := int(report.Reference &^ referenceStop >> turnBits)
	if u.sender != nil && u.sender.protocol == sds.ProtocolLRRPTL && number > 0 && number < len(lrrpKinds) {
		m.Answer = &iwf.Answer{Op: iwf.OpAdd, Only: lrrpKinds[number], Result: iwf.ResultFailed, Text: m.Problem}
		if report.Reference&referenceStop != 0 {
			m.Answer.Op = iwf.OpRemove
		}
	}
	u.deliver(u.From, m)
}

func (u uplink) lrrpReport(r lrrp.Report) {
	number, ours := requestNumber(r.ID)
	// An answer without an identifier is taken for the whole command.
	answers := ours && number > 0 || len(r.ID) == 0
	if !ours {
		number = 0
	}
	var m iwf.Message
	switch stopped := r.Result == lrrp.ResultReportingWillStop || r.Result == lrrp.ResultTimeExpired; {
	case r.Kind == lrrp.TriggeredAnswer && answers:
		m.Answer = answerFromLRRP(iwf.OpAdd, lrrpKinds[number], r.Result)
	case r.Kind == lrrp.StopAnswer && answers:
		m.Answer = answerFromLRRP(iwf.OpRemove, lrrpKinds[number], r.Result)
	case r.Kind == lrrp.TriggeredReport && stopped:
		// The trigger ended. It did not fire, so the report does not get its reason.
		m.HasReport = r.Located
		if answers {
			m.Answer = answerFromLRRP(iwf.OpAdd, lrrpKinds[number], r.Result)
		}
	case r.Kind == lrrp.ImmediateReport:
		// A duplicate is a repeated request, and the first is still to be answered.
		m.HasReport, m.Report.Reason = r.Located || r.Result != lrrp.ResultDuplicateID, iwf.ReasonRequest
	case r.Kind == lrrp.TriggeredReport || r.Kind == lrrp.UnsolicitedReport:
		m.HasReport = true
		if ours {
			m.Report.Reason = lrrpReasons[number]
		}
	}
	if report := &m.Report; m.HasReport && r.Located {
		report.Position, report.Located = r.Position, true
		report.Time, report.Exact = r.FixTime(u.now)
	} else if m.HasReport {
		report.Cause = causeFromLRRP(r.Result)
	}
	if m.HasReport || m.Answer != nil {
		u.deliver(u.From, m)
	}
}

func causeFromLRRP(r lrrp.Result) iwf.Cause {
	switch {
	case r == lrrp.ResultSuccess || r == lrrp.ResultTimeExpired || r.NoFix():
		return iwf.CauseNoFix
	case r == lrrp.ResultDisallowed || r == lrrp.ResultUnauthorized:
		return iwf.CauseRefused
	case r == lrrp.ResultUnknownSubscriber:
		return iwf.CauseUnknown
	case r == lrrp.ResultAbsentSubscriber:
		return iwf.CauseSilent
	}
	return iwf.CauseFailed
}

func answerFromLRRP(op iwf.Ops, only iwf.Kind, r lrrp.Result) *iwf.Answer {
	a := &iwf.Answer{Op: op, Only: only, Text: r.String()}
	ended := r == lrrp.ResultReportingWillStop || r == lrrp.ResultTimeExpired
	switch {
	case r == lrrp.ResultSuccess || op == iwf.OpRemove && (ended || r == lrrp.ResultNoSuchRequest):
		a.Text = ""
	case ended:
		a.Result = iwf.ResultStopped
	case r == lrrp.ResultDuplicateID:
		a.Result = iwf.ResultDuplicate
	case r == lrrp.ResultBadRequest:
		a.Result = iwf.ResultUnsupported
	case r == lrrp.ResultDisallowed || r == lrrp.ResultUnauthorized:
		a.Result = iwf.ResultRefused
	case r == lrrp.ResultUnknownSubscriber:
		a.Result = iwf.ResultUnknown
	default:
		a.Result = iwf.ResultFailed
	}
	return a
}
