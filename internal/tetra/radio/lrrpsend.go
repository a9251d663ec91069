package radio

import (
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sdstl"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/lrrp"
)

// LRRP has no least interval or distance of its own, and what a radio sends by itself has no budget.
const (
	lrrpMinSeconds = 2
	lrrpMinMetres  = 100
)

// lrrpKinds has the kinds of trigger at their numbers in request identifiers, which radios
// keep: a number is never changed or used again. Number 0 is the immediate request.
var lrrpKinds = []iwf.Kind{iwf.KindOther, iwf.KindInterval, iwf.KindDistance, iwf.KindTalk, iwf.KindEmergency}

// lrrpReasons is the reason of a report that carries each number.
var lrrpReasons = []iwf.Reason{iwf.ReasonRequest, iwf.ReasonInterval, iwf.ReasonDistance, iwf.ReasonTalk, iwf.ReasonEmergency}

// idPrefix keeps the gateway's request identifiers apart from those of other servers.
const idPrefix = "IW\x00"

func requestID(number int) []byte { return append([]byte(idPrefix), byte(number)) }

// requestNumber is false for an identifier that the gateway does not give.
func requestNumber(id []byte) (number int, ours bool) {
	if len(id) != len(idPrefix)+1 || string(id[:len(idPrefix)]) != idPrefix {
		return 0, false
	}
	number = int(id[len(idPrefix)])
	return number, number < len(lrrpKinds)
}

// An SDS-TL reference says what its message was, so that a delivery report needs no table:
//
//	stop 1 | request number 3 | turn 4
//
// The turn keeps a radio from taking the next such message for a repeat.
const (
	referenceStop = 0x80
	turnBits      = 4
)

// turns is shared by the radios whose ISSIs end alike.
var turns [4096]atomic.Uint32

type lrrpDriver struct{}

func (lrrpDriver) abilities() (iwf.Ops, []iwf.Kind) { return lrrpOps, lrrpKinds[1:] }

func (lrrpDriver) fit(t iwf.Trigger) (iwf.Trigger, bool) {
	switch t.Kind {
	case iwf.KindInterval:
		return t, t.Value >= lrrpMinSeconds
	case iwf.KindDistance:
		return t, t.Value >= lrrpMinMetres
	}
	return t, true
}

func (lrrpDriver) encode(p *profile, c iwf.Command, _ int) (messages []sds.Message, err error) {
	triggers := c.Triggers
	if c.Op == iwf.OpLocate {
		triggers = []iwf.Trigger{{Kind: lrrpKinds[0]}}
	}
	for _, t := range triggers {
		number := slices.Index(lrrpKinds, t.Kind)
		if number < 0 || number == 0 && c.Op != iwf.OpLocate {
			return nil, fmt.Errorf("LRRP has no %v trigger", t.Kind)
		}
		transport := sdstl.PDU{Protocol: p.protocol, WantReceived: true, Reference: uint8(number) << turnBits}
		transport.Reference |= uint8(turns[int(c.Target.ISSI)%len(turns)].Add(1) % (1 << turnBits))
		if c.Op == iwf.OpRemove {
			transport.Reference |= referenceStop
		}
		request := lrrpRequest(p, c, t)
		request.ID = requestID(number)
		m, err := LRRPMessage(transport, request.Document())
		if err != nil {
			return nil, err
		}
		messages = append(messages, m)
	}
	return messages, nil
}

func lrrpRequest(p *profile, c iwf.Command, t iwf.Trigger) lrrp.Request {
	if c.Op == iwf.OpRemove {
		return lrrp.Request{Kind: lrrp.StopRequest}
	}
	// These are what a LIP short report has too, so that a watcher cannot tell the two apart.
	q := lrrp.Request{Kind: lrrp.TriggeredRequest, Time: true, Uncertainty: true, Speed: true, Direction: true}
	q.Altitude = c.Details&iwf.DetailAltitude != 0
	switch t.Kind {
	case iwf.KindInterval:
		q.Interval = seconds(t.Value)
	case iwf.KindDistance:
		q.Distance = t.Value
	case iwf.KindTalk:
		q.Condition = lrrp.ConditionPTT
	case iwf.KindEmergency:
		q.Condition = lrrp.ConditionEmergency
	default:
		q.Kind, q.MaxAge = lrrp.ImmediateRequest, p.maxAge()
	}
	return q
}

// LRRPMessage returns a document as an SDS, without its addresses. Of transport
// only the Protocol counts, unless that is one with a transport layer.
func LRRPMessage(transport sdstl.PDU, d lrrp.Document) (sds.Message, error) {
	body, err := lrrp.Encode(d)
	if transport.Protocol < sdstl.FirstProtocol {
		return inOctets(append([]byte{transport.Protocol, lrrp.ApplicationID}, body...)), err
	}
	transport.Data = append([]byte{lrrp.ApplicationID}, body...)
	return inOctets(transport.Encode()), err
}

func inOctets(data []byte) sds.Message { return sds.Message{Data: data, Bits: 8 * len(data)} }
