package radio

import (
	"fmt"

	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/lip"
)

// A backlog response has backlogHeader bits before its reports. With its continuation state, the shortest
// report has shortestEntry, and a circle with time, altitude, velocity and their uncertainties longestEntry.
const backlogHeader, shortestEntry, longestEntry = 37, 88, 150

// backlogBatch returns how many reports to ask for at once. A radio fills an SDS as it sees fit (5.3.25.3.1),
// and deletes what it sends: where the bearer cannot carry every SDS, even long reports must fit.
func backlogBatch(maxBits int) uint16 {
	entry := shortestEntry
	if maxBits < sds.MaxBits {
		entry = longestEntry
	}
	return uint16(max(1, (maxBits-backlogHeader)/entry))
}

type lipDriver struct{}

func (lipDriver) abilities() (iwf.Ops, []iwf.Kind) {
	return lipOps | iwf.OpDetails, []iwf.Kind{
		iwf.KindInterval, iwf.KindDistance, iwf.KindCellChange, iwf.KindPowerOn, iwf.KindLogOn,
		iwf.KindTalk, iwf.KindEmergency, iwf.KindEnter, iwf.KindExit,
	}
}

func (lipDriver) fit(t iwf.Trigger) (iwf.Trigger, bool) {
	coded, ok := TriggerToLIP(t)
	return TriggerFromLIP(coded), ok
}

func (lipDriver) encode(p *profile, c iwf.Command, maxBits int) ([]sds.Message, error) {
	pdus, err := lipCommand(p, c, maxBits)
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

func lipCommand(p *profile, c iwf.Command, maxBits int) ([]lip.PDU, error) {
	form, wants := p.lipReports(c.Details)
	var pdu lip.PDU
	switch c.Op {
	case iwf.OpAdd, iwf.OpRemove:
		return lipTriggerCommand(c, parameters{form, wants})
	case iwf.OpLocate:
		return p.immediateRequests(form, wants), nil
	case iwf.OpRead:
		pdu = &lip.ReportTriggersRequest{}
	case iwf.OpEnable, iwf.OpDisable:
		pdu = &lip.EnableRequest{WantAck: true, Flags: p.enableFlags(c)}
	case iwf.OpDetails:
		pdu = &lip.ParametersRequest{WantAck: true, ReportType: form, Elements: wants}
	case iwf.OpBacklog:
		pdu = &lip.BacklogRequest{Type: lip.BacklogRetrieval, Action: lip.BacklogSendAndDelete, Count: backlogBatch(maxBits)}
	case iwf.OpRestrict:
		pdu = restrictionToLIP(c.Restriction)
	case iwf.OpAcknowledge:
		pdu = &lip.Acknowledgement{}
	default:
		return nil, fmt.Errorf("%#b is not one command", c.Op)
	}
	return []lip.PDU{pdu}, nil
}

func (p *profile) immediateRequests(form lip.ReportType, wants lip.Elements) []lip.PDU {
	wants = append(wants, lip.MaxAgeOf(p.maxAge()))
	if p.MaxResponseTime != 0 {
		wants = append(wants, lip.MaxResponseTimeOf(p.MaxResponseTime))
	}
	requests := []lip.PDU{&lip.ImmediateRequest{ExtraBit: p.ExtraBit, ReportType: form, Elements: wants}}
	if p.CopyTo == 0 {
		return requests
	}
	server := lip.Elements{lip.Destination{Type: lip.AddressSSI, SSI: uint32(p.CopyTo)}, lip.MaxAgeOf(p.maxAge())}
	return append(requests, &lip.ImmediateRequest{ExtraBit: p.ExtraBit, ReportType: lip.ReportShort, Elements: server})
}

// enableFlags repeats what the radio last said of its recording, because one request sets both flags (6.3.48).
func (p *profile) enableFlags(c iwf.Command) (flags lip.Flags) {
	if c.Op == iwf.OpEnable {
		flags |= lip.FlagReporting
	}
	if c.Recording || c.Op == iwf.OpEnable && p.RecordTrack {
		flags |= lip.FlagBacklog
	}
	return flags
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
