package radio

import (
	"fmt"
	"slices"

	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/lip"
)

const (
	// triggersPerPDU keeps even a list of circles within the 1,184 bits that some radios take at most.
	triggersPerPDU = 12
	// backlogBatch is about as many long reports as fit in one such message. The
	// radio deletes what it sends, so this is also the most that one lost SDS costs.
	backlogBatch = 6
)

type lipDriver struct{}

func (lipDriver) abilities() (iwf.Ops, []iwf.Kind) {
	return lipOps, []iwf.Kind{
		iwf.KindInterval, iwf.KindDistance, iwf.KindCellChange, iwf.KindPowerOn, iwf.KindLogOn,
		iwf.KindTalk, iwf.KindEmergency, iwf.KindEnter, iwf.KindExit,
	}
}

func (lipDriver) fit(t iwf.Trigger) (iwf.Trigger, bool) {
	coded, ok := TriggerToLIP(t)
	return TriggerFromLIP(coded), ok
}

func (lipDriver) encode(p *profile, c iwf.Command) ([]sds.Message, error) {
	pdus, err := lipCommand(p, c)
	messages := make([]sds.Message, len(pdus))
	for i := 0; i < len(pdus) && err == nil; i++ {
		messages[i], err = LIPMessage(pdus[i])
	}
	return messages, err
}

// LIPMessage returns p as an SDS, without its addresses.
func LIPMessage(p lip.PDU) (sds.Message, error) {
	data, bits, err := lip.Append(append(make([]byte, 0, 16), sds.ProtocolLIP), p)
	return sds.Message{Data: data, Bits: bits}, err
}

func lipCommand(p *profile, c iwf.Command) ([]lip.PDU, error) {
	form, wants := p.lipReports(c.Details)
	var pdu lip.PDU
	switch c.Op {
	case iwf.OpAdd, iwf.OpRemove:
		return lipTriggerCommand(c, form, wants)
	case iwf.OpLocate:
		if p.MaxAge != 0 {
			wants = append(wants, lip.MaxAgeOf(p.MaxAge))
		}
		if p.MaxResponseTime != 0 {
			wants = append(wants, lip.MaxResponseTimeOf(p.MaxResponseTime))
		}
		pdu = &lip.ImmediateRequest{ExtraBit: p.ExtraBit, ReportType: form, Elements: wants}
	case iwf.OpRead:
		pdu = &lip.ReportTriggersRequest{}
	case iwf.OpEnable:
		// One request sets both flags, so enabling reports alone would stop the recording.
		flags := lip.FlagReporting
		if p.ops&iwf.OpBacklog != 0 {
			flags |= lip.FlagBacklog
		}
		pdu = &lip.EnableRequest{WantAck: true, Flags: flags}
	case iwf.OpDisable:
		pdu = &lip.EnableRequest{WantAck: true}
	case iwf.OpDetails:
		pdu = &lip.ParametersRequest{WantAck: true, ReportType: form, Elements: wants}
	case iwf.OpBacklog:
		pdu = &lip.BacklogRequest{Type: lip.BacklogRetrieval, Action: lip.BacklogSendAndDelete, Count: backlogBatch}
	case iwf.OpRestrict:
		pdu = restrictionToLIP(c.Restriction)
	case iwf.OpAcknowledge:
		pdu = &lip.Acknowledgement{}
	default:
		return nil, fmt.Errorf("%#b is not one command", c.Op)
	}
	return []lip.PDU{pdu}, nil
}

// lipReports returns the cheapest form of report that has the details, and the elements that ask for them.
func (p *profile) lipReports(d iwf.Details) (lip.ReportType, lip.Elements) {
	// A short report has speed and direction without being asked.
	if p.Report == reportShort || p.Report != reportLong && d&^iwf.DetailVelocity == 0 {
		return lip.ReportShort, nil
	}
	var wants lip.Elements
	if d&iwf.DetailVelocity != 0 {
		wants = append(wants, lip.WantDirection{})
	}
	// A bare point would say less of its uncertainty than a short report does.
	wants = append(wants, lip.WantPosition{WithUncertainty: true})
	if d&iwf.DetailVelocity != 0 {
		wants = append(wants, lip.WantVelocity{})
	}
	if d&iwf.DetailAltitude != 0 {
		wants = append(wants, lip.WantAltitude{WithUncertainty: d&iwf.DetailAccuracy != 0})
	}
	return lip.ReportLongTimeOfPosition, wants
}

func lipTriggerCommand(c iwf.Command, form lip.ReportType, wants lip.Elements) (pdus []lip.PDU, err error) {
	triggers := make([]lip.Trigger, len(c.Triggers))
	for i, t := range c.Triggers {
		var ok bool
		if triggers[i], ok = TriggerToLIP(t); !ok {
			return nil, fmt.Errorf("LIP has no %v trigger of %d", t.Kind, t.Value)
		}
	}
	for part := range slices.Chunk(triggers, triggersPerPDU) {
		if c.Op == iwf.OpRemove {
			pdus = append(pdus, &lip.RemoveTriggersRequest{WantAck: true, Elements: lip.Elements{lip.Removal{Triggers: part}}})
			continue
		}
		add := &lip.AddTriggersRequest{WantAck: true, ReportType: form, Elements: slices.Clone(wants)}
		for _, t := range part {
			add.Elements = append(add.Elements, t)
		}
		pdus = append(pdus, add)
	}
	return pdus, nil
}
