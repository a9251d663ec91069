package fleet

import (
	"bytes"
	"errors"
	"slices"
	"time"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sdstl"
	"github.com/tetra-iwf/tetra-iwf/lip"
	"github.com/tetra-iwf/tetra-iwf/lrrp"
)

// lrrpRadio keeps each triggered request apart, with its own requester and counter.
type lrrpRadio struct {
	*Unit
	sessions  []*session
	reference uint8
}

// session is a triggered request. One from the personalisation has no ID.
type session struct {
	lrrp.Request
	requester idmap.ISSI
	last      counter
}

var conditions = map[lrrp.Condition]lip.Reason{lrrp.ConditionEmergency: lip.ReasonEmergency, lrrp.ConditionPTT: lip.ReasonPTT}

func (s *session) triggers() (all []Trigger) {
	if s.Interval > 0 {
		all = append(all, Trigger{Reason: lip.ReasonInterval, Value: uint32(s.Interval.Seconds())})
	}
	if s.Distance > 0 {
		all = append(all, Trigger{Reason: lip.ReasonDistance, Value: s.Distance})
	}
	if reason, known := conditions[s.Condition]; known {
		all = append(all, Trigger{Reason: reason})
	}
	return all
}

func (r *lrrpRadio) forget() {
	r.sessions = nil
	for _, t := range r.spec.Programmed {
		s := &session{Request: lrrp.Request{Time: true, Direction: true}, requester: r.server()}
		switch t.Reason {
		case lip.ReasonInterval:
			s.Interval = time.Duration(t.Value) * time.Second
		case lip.ReasonDistance:
			s.Distance = t.Value
		case lip.ReasonEmergency:
			s.Condition = lrrp.ConditionEmergency
		case lip.ReasonPTT:
			s.Condition = lrrp.ConditionPTT
		}
		r.sessions = append(r.sessions, s)
	}
}

func (r *lrrpRadio) boot() {
	for _, s := range r.sessions {
		r.stagger(&s.last, s.Interval)
	}
}

func (r *lrrpRadio) describe(state *State) {
	state.Enabled = true
	for _, s := range r.sessions {
		state.Triggers = append(state.Triggers, s.triggers()...)
	}
}

func (r *lrrpRadio) abandon() {
	for _, s := range slices.Clone(r.sessions) {
		if s.ID != nil {
			r.end(s)
			r.answer(s.requester, lrrp.TriggeredReport, s.ID, lrrp.ResultReportingWillStop)
		}
	}
}

func (r *lrrpRadio) end(s *session) {
	r.sessions = slices.DeleteFunc(r.sessions, func(other *session) bool { return other == s })
}

func (r *lrrpRadio) receive(m sds.Message) bool {
	if len(m.Data) == 0 || m.Data[0] != r.spec.Protocol.identifier() {
		return false
	}
	transport, docs, err := unwrapLRRP(m.Data)
	if err != nil {
		return false
	}
	if transport.Type == sdstl.Report {
		r.acknowledged++
	}
	r.confirm(m.From, transport)
	for _, d := range docs {
		if q, ok := d.Request(); ok {
			r.serve(m.From, q)
		}
	}
	r.wake()
	return true
}

func (r *lrrpRadio) serve(from idmap.ISSI, q lrrp.Request) {
	known := slices.IndexFunc(r.sessions, func(s *session) bool {
		return s.ID != nil && s.requester == from && bytes.Equal(s.ID, q.ID)
	})
	switch q.Kind {
	case lrrp.VersionRequest:
		r.send(from, lrrp.Report{Kind: lrrp.VersionReport, ID: q.ID, Version: 1})
	case lrrp.ImmediateRequest:
		if r.spec.UserDisabled {
			r.answer(from, lrrp.ImmediateReport, q.ID, lrrp.ResultDisallowed)
		} else {
			r.send(from, r.report(lrrp.ImmediateReport, q))
		}
	case lrrp.StopRequest:
		result := lrrp.ResultNoSuchRequest
		if known >= 0 {
			r.end(r.sessions[known])
			result = lrrp.ResultSuccess
		}
		r.answer(from, lrrp.StopAnswer, q.ID, result)
	case lrrp.TriggeredRequest:
		if !r.spec.IgnoresTriggers {
			r.answer(from, lrrp.TriggeredAnswer, q.ID, r.begin(&session{Request: q, requester: from}, known >= 0))
		}
	}
}

func (r *lrrpRadio) begin(s *session, duplicate bool) lrrp.Result {
	triggers := s.triggers()
	unsupported := func(t Trigger) bool { return slices.Contains(r.spec.Unsupported, t.Reason) }
	switch {
	case r.spec.UserDisabled:
		return lrrp.ResultDisallowed
	case duplicate:
		return lrrp.ResultDuplicateID
	case r.spec.RefusesTriggers, s.ID == nil, len(triggers) == 0, slices.ContainsFunc(triggers, unsupported):
		return lrrp.ResultBadRequest
	case passed(s.Stop):
		return lrrp.ResultTimeExpired
	}
	r.restart(&s.last)
	if s.Start.After(s.last.at) {
		s.last.at = s.Start.Add(-s.Interval)
	}
	r.sessions = append(r.sessions, s)
	return lrrp.ResultSuccess
}

func (r *lrrpRadio) happened(reason lip.Reason, _ uint16) {
	for _, s := range slices.Clone(r.sessions) {
		if wanted, known := conditions[s.Condition]; known && wanted == reason && !s.Start.After(time.Now()) {
			r.fire(s)
		}
	}
}

func (r *lrrpRadio) poll() (next time.Time) {
	for _, s := range slices.Clone(r.sessions) {
		if passed(s.Stop) {
			r.end(s)
			continue
		}
		if due, _ := r.due(s); due {
			r.fire(s)
		}
		_, at := r.due(s)
		next = earliest(next, earliest(at, s.Stop))
	}
	return next
}

func (r *lrrpRadio) due(s *session) (now bool, next time.Time) {
	if s.Start.After(time.Now()) {
		return false, s.Start
	}
	if s.Distance > 0 {
		now, next = r.travelled(s.last, float64(s.Distance))
	}
	if s.Interval > 0 {
		next = earliest(next, s.last.at.Add(s.Interval))
	}
	return now || passed(next), next
}

func (r *lrrpRadio) fire(s *session) {
	r.restart(&s.last)
	if s.OneShot {
		r.end(s)
	}
	kind := lrrp.TriggeredReport
	if s.ID == nil {
		kind = lrrp.UnsolicitedReport
	}
	if !r.spec.UserDisabled {
		r.send(s.requester, r.report(kind, s.Request))
	}
}

// report holds what q asks for and no more.
func (r *lrrpRadio) report(kind lrrp.Kind, q lrrp.Request) lrrp.Report {
	if r.spec.NoFix {
		return lrrp.Report{Kind: kind, ID: q.ID, Result: lrrp.ResultNotAttainableNow}
	}
	report := lrrp.Report{Kind: kind, ID: q.ID, Located: true, Position: r.fix()}
	p := &report.Position
	only := func(asked bool, m *geo.Measure) {
		if !asked {
			*m = geo.Measure{}
		}
	}
	only(q.Uncertainty, &p.Uncertainty)
	only(q.Uncertainty, &p.AltitudeUncertainty)
	only(q.Altitude, &p.Altitude)
	only(q.Speed, &p.Speed)
	only(q.Direction, &p.Heading)
	if q.Time {
		report.Time = time.Now()
	}
	return report
}

func (r *lrrpRadio) answer(to idmap.ISSI, kind lrrp.Kind, id []byte, result lrrp.Result) {
	r.send(to, lrrp.Report{Kind: kind, ID: id, HasResult: true, Result: result})
}

func (r *lrrpRadio) send(to idmap.ISSI, report lrrp.Report) {
	r.reference++
	transport := sdstl.PDU{Protocol: r.spec.Protocol.identifier(), Reference: r.reference, WantReceived: r.spec.WantsAck}
	// Only a position that is not on the earth fails to encode, and such a radio stays quiet.
	if data, err := wrapLRRP(transport, report.Document()); err == nil && r.reachable() {
		r.transmit(to, data, 8*len(data))
	}
}

// confirm sends what SDS-TL owes the sender of a message.
func (t *terminal) confirm(to idmap.ISSI, transport sdstl.PDU) {
	for _, reply := range transport.Replies() {
		data := reply.Encode()
		t.transmit(to, data, 8*len(data))
	}
}

func (p Protocol) identifier() uint8 {
	return [...]uint8{LIP: sds.ProtocolLIP, LRRP: sds.ProtocolLRRP, LRRPTL: sds.ProtocolLRRPTL}[p]
}

// wrapLRRP uses the rest of transport only if its protocol has the transport layer.
func wrapLRRP(transport sdstl.PDU, d lrrp.Document) ([]byte, error) {
	data, err := lrrp.Encode(d)
	transport.Data = append([]byte{lrrp.ApplicationID}, data...)
	if transport.Protocol < sdstl.FirstProtocol {
		return append([]byte{transport.Protocol}, transport.Data...), err
	}
	return transport.Encode(), err
}

// unwrapLRRP reads a message that is not empty. An SDS-TL report has no documents.
func unwrapLRRP(data []byte) (transport sdstl.PDU, docs []lrrp.Document, err error) {
	transport = sdstl.PDU{Protocol: data[0], Data: data[1:]}
	if transport.Protocol >= sdstl.FirstProtocol {
		transport, err = sdstl.Decode(data)
		if err != nil || transport.Type != sdstl.Transfer {
			return transport, nil, err
		}
	}
	payload, found := bytes.CutPrefix(transport.Data, []byte{lrrp.ApplicationID})
	if !found {
		return transport, nil, errors.New("the LRRP application identifier is missing")
	}
	docs, err = lrrp.Decode(payload)
	return transport, docs, err
}
