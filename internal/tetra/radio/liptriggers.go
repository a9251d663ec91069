package radio

import (
	"encoding/hex"
	"fmt"
	"slices"

	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/lip"
)

// triggersPerPDU keeps even a list of circles within the 1,184 bits that some radios take at most.
const triggersPerPDU = 12

// parameters is what the reports of a trigger hold. It lasts only as long as the trigger (5.3.2).
type parameters struct {
	form     lip.ReportType
	elements lip.Elements
}

// code returns p as the Params of an [iwf.Trigger], which are stored: a request to add no trigger, in hex.
func (p parameters) code() string {
	data, _, _ := lip.Encode(&lip.AddTriggersRequest{ReportType: p.form, Elements: p.elements}) // what was decoded encodes
	return hex.EncodeToString(data)
}

// parametersOf returns those that t was found with, or else ours.
func parametersOf(t iwf.Trigger, ours parameters) parameters {
	data, _ := hex.DecodeString(t.Params)
	pdu, _ := lip.Decode(data, 8*len(data))
	if p, found := pdu.(*lip.AddTriggersRequest); found {
		return parameters{p.ReportType, p.Elements}
	}
	return ours
}

// heldTriggers returns the triggers of a reading, each with the parameters behind it (table 6.13 note 2).
func heldTriggers(p *lip.ReportTriggersResponse) (held []iwf.Trigger) {
	for i, e := range p.Elements {
		coded, isTrigger := e.(lip.Trigger)
		if !isTrigger || coded.Type == lip.ReasonAmbienceListening {
			continue
		}
		own := parameters{form: p.ReportType}
		for _, next := range p.Elements[i+1:] {
			if next.ID() == coded.ID() {
				break
			}
			// A start time has only a day of the month: sent again once it has passed, it would mean next month's.
			switch next.(type) {
			case lip.WantDirection, lip.WantPosition, lip.WantVelocity, lip.WantAltitude, lip.WantVerticalVelocity,
				lip.MaxAge, lip.MaxResponseTime, lip.Priority, lip.StopTime:
				own.elements = append(own.elements, next)
			}
		}
		t := TriggerFromLIP(coded)
		t.Params = own.code()
		held = append(held, t)
	}
	return held
}

func lipTriggerCommand(c iwf.Command, ours parameters) (pdus []lip.PDU, err error) {
	for part := range slices.Chunk(c.Triggers, triggersPerPDU) {
		coded := make([]lip.Trigger, len(part))
		for i, t := range part {
			var ok bool
			coded[i], ok = TriggerToLIP(t)
			if !ok {
				return nil, fmt.Errorf("LIP has no %v trigger of %d", t.Kind, t.Value)
			}
		}
		if c.Op == iwf.OpRemove {
			pdus = append(pdus, &lip.RemoveTriggersRequest{WantAck: true, Elements: lip.Elements{lip.Removal{Triggers: coded}}})
		} else {
			pdus = append(pdus, additions(part, coded, ours)...)
		}
	}
	return pdus, nil
}

// additions puts all the triggers in one request, because one answer confirms them all. A request has one
// report type, so another server's trigger that had other parameters follows again with those, unanswered.
func additions(triggers []iwf.Trigger, coded []lip.Trigger, ours parameters) []lip.PDU {
	common := ours
	if !slices.ContainsFunc(triggers, func(t iwf.Trigger) bool { return t.Params == "" }) {
		common = parametersOf(triggers[0], ours)
	}
	all := &lip.AddTriggersRequest{WantAck: true, ReportType: common.form, Elements: slices.Clone(common.elements)}
	pdus := []lip.PDU{all}
	for i, t := range triggers {
		all.Elements = append(all.Elements, coded[i])
		if t.Params != "" && t.Params != common.code() {
			own := parametersOf(t, ours)
			pdus = append(pdus, &lip.AddTriggersRequest{ReportType: own.form, Elements: slices.Concat(own.elements, lip.Elements{coded[i]})})
		}
	}
	return pdus
}
