package requester

import (
	"context"
	"slices"
	"time"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/radio"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/lip"
)

// Clause numbers in this file are those of ETSI TS 100 392-18-1.

const (
	// triggersPerPart, each with every parameter, fit an SDS.
	triggersPerPart = 4
	// triggersPerRequest, without parameters, do too.
	triggersPerRequest = 20
)

func (r reply) isLIP() bool { return r.Protocol == sds.ProtocolLIP }

// ServeLIP implements radio.Requesters.
func (s *Service) ServeLIP(via string, m sds.Message, pdu lip.PDU) (mayAsk bool) {
	q := &request{
		from: m.From, about: m.To, message: m, name: pdu.Name(), action: iwf.ActionTrack,
		reply: reply{Protocol: sds.ProtocolLIP, Via: via},
	}
	switch p := pdu.(type) {
	case *lip.ImmediateRequest:
		q.action, q.act, q.refusal = iwf.ActionLocate, with(p, s.immediate), emptyReport
	case *lip.AddTriggersRequest:
		q.act, q.refusal = with(p, s.addTriggers), func(r lip.Result) response { return addResponse(p, r, nil) }
	case *lip.RemoveTriggersRequest:
		q.act = with(p, s.removeTriggers)
		if p.WantAck { // otherwise there is none, whatever happens (5.3.16)
			q.refusal = func(r lip.Result) response { return response{lip: &lip.RemoveTriggersResponse{Result: r}} }
		}
	case *lip.ReportTriggersRequest:
		q.act = s.reportTriggers
		q.refusal = func(r lip.Result) response { return response{lip: &lip.ReportTriggersResponse{Result: r}} }
	case *lip.ParametersRequest:
		q.act, q.refusal = with(p, s.setParameters), func(r lip.Result) response { return parametersResponse(p, r, 0) }
	case *lip.ReportParametersRequest:
		q.act = s.reportParameters
		q.refusal = func(r lip.Result) response { return response{lip: &lip.ReportParametersResponse{Result: r}} }
	case *lip.EnableRequest:
		q.act = with(p, s.enable)
		if p.WantAck {
			q.refusal = emptyReport
		}
	case *lip.TemporaryControlRequest:
		q.act = with(p, s.restrict)
		// One for an ISSI that is no MC user's is a radio's notice and is not answered, so a stranger's must not be either.
		if p.WantAck && s.settings.Load().requesters.Contains(m.From) {
			q.refusal = emptyReport
		}
	case *lip.BacklogRequest:
		q.act = func(context.Context, *request) error { return failure(lip.ResultServiceNotSupported) }
		q.refusal = func(r lip.Result) response { return response{lip: &lip.BacklogResponse{Result: r, Type: p.Type}} }
	default:
		return false
	}
	es := *lip.ElementsOf(pdu)
	if i := slices.IndexFunc(es, func(e lip.Element) bool { return e.ID() == lip.Terminal{}.ID() }); i >= 0 {
		if named, known := es[i].(lip.Terminal); !known || named.Type != lip.AddressNone {
			q.terminal, q.about = es[i], s.home.issi(lip.Address(named))
		}
	}
	q.reply.Named = q.about != m.To
	return s.take(q)
}

func with[P lip.PDU](p P, act func(context.Context, *request, P) error) func(context.Context, *request) error {
	return func(ctx context.Context, q *request) error { return act(ctx, q, p) }
}

// emptyReport is the refusal that 5.3.4 allows. It also serves where a response has no result code.
func emptyReport(result lip.Result) response {
	return response{lip: &lip.LongReport{Additional: lip.Additional{Reason: lip.ReasonRequest}, Elements: lip.Elements{result}}}
}

func (s *Service) immediate(ctx context.Context, q *request, p *lip.ImmediateRequest) error {
	r := q.reply
	r.Form, r.Elements = p.ReportType, withDestination(p.Elements)
	if err := s.checkDestination(ctx, q, r.Elements); err != nil {
		return err
	}
	// Basic parameters that cannot be read must not cost the requester a position.
	m, _ := s.recall(q.pair())
	r = m.inherit(r)
	return s.locate(ctx, q, r, r.Elements.wantsFresh())
}

func (s *Service) addTriggers(ctx context.Context, q *request, p *lip.AddTriggersRequest) error {
	triggers, asked, err := readTriggers(q.reply, p, time.Now())
	if err != nil {
		return err
	}
	if q.group && slices.ContainsFunc(triggers, func(t trigger) bool { return t.OneShot }) {
		return errOneShotOnGroup
	}
	var unserved []string
	if len(triggers) > 0 {
		unserved, err = s.amend(ctx, q.pair(), func(m *memory) error {
			for _, t := range triggers {
				definition, _ := t.definition()
				m.drop(func(held trigger) bool { return held.is(definition) })
				m.Triggers = append(m.Triggers, t)
			}
			return nil
		})
	}
	isUnserved := func(t trigger) bool { return slices.Contains(unserved, t.ID) }
	if err == nil && len(unserved) > 0 {
		_, err = s.forget(ctx, q.pair(), isUnserved)
	}
	triggers = slices.DeleteFunc(triggers, isUnserved)
	// Only full acceptance goes unsaid where no response was asked for (5.3.12).
	switch {
	case err != nil:
		return err
	case len(triggers) == 0:
		return failure(lip.ResultTriggersNotSupported)
	case len(triggers) < asked:
		s.respond(ctx, q, addResponse(p, lip.ResultAcceptedModified, triggers))
	case p.WantAck:
		s.respond(ctx, q, addResponse(p, lip.ResultAccepted, nil))
	}
	return nil
}

// readTriggers returns the triggers that can be served, and how many were asked for.
func readTriggers(r reply, p *lip.AddTriggersRequest, now time.Time) (triggers []trigger, asked int, err error) {
	// The first group is common to all, and each of the others starts with a definition.
	groups := []lip.Elements{nil}
	for _, e := range p.Elements {
		if e.ID() == (lip.Trigger{}).ID() {
			groups = append(groups, nil)
		}
		groups[len(groups)-1] = append(groups[len(groups)-1], e)
	}
	asked = len(groups) - 1
	if asked == 0 {
		return nil, 0, failure(lip.ResultSyntaxError)
	}
	for _, group := range groups[1:] {
		definition, known := group[0].(lip.Trigger)
		criterion, supported := criterionOf(definition)
		if !known || !supported || len(triggers) == triggersPerRequest {
			continue
		}
		r.Form, r.Elements = p.ReportType, append(elements{definition}, parameters(group, groups[0])...)
		period, err := r.Elements.period(now)
		if err != nil {
			return nil, 0, err
		}
		triggers = append(triggers, newTrigger(criterion, period, !definition.Recurring, r))
	}
	return triggers, asked, nil
}

func criterionOf(definition lip.Trigger) (c iwf.Criterion, supported bool) {
	definition.Recurring = true // the core's all are, and Deliver ends those that are not
	t := radio.TriggerFromLIP(definition)
	if t.Kind == iwf.KindEnter || t.Kind == iwf.KindExit {
		return iwf.Criterion{Kind: t.Kind, Area: &geo.Area{Center: t.Center, Radius: float64(t.Value)}}, true
	}
	return iwf.Criterion{Kind: t.Kind, Value: t.Value}, t.Kind != iwf.KindOther
}

// definition is false for a trigger of LRRP's.
func (t trigger) definition() (lip.Trigger, bool) { return find[lip.Trigger](t.Reply.Elements) }

// is reports whether t is the trigger that a definition modifies or a removal names (6.3.83).
func (t trigger) is(other lip.Trigger) bool {
	own, isLIP := t.definition()
	return isLIP && own.Type == other.Type && own.Point == other.Point
}

func addResponse(p *lip.AddTriggersRequest, result lip.Result, held []trigger) response {
	answer := &lip.AddTriggersResponse{Result: result, ReportType: p.ReportType}
	for _, t := range held {
		definition, _ := t.definition()
		answer.Elements = append(answer.Elements, definition)
	}
	return response{lip: answer}
}

// removeTriggers succeeds for a trigger that is not held, as a repeated request must.
func (s *Service) removeTriggers(ctx context.Context, q *request, p *lip.RemoveTriggersRequest) error {
	removals := lip.All[lip.Removal](p.Elements)
	if len(removals) == 0 {
		return failure(lip.ResultSyntaxError)
	}
	_, err := s.forget(ctx, q.pair(), func(t trigger) bool {
		return t.Reply.isLIP() && slices.ContainsFunc(removals, func(r lip.Removal) bool {
			return r.All || slices.ContainsFunc(r.Triggers, t.is)
		})
	})
	if err == nil && p.WantAck {
		s.respond(ctx, q, response{lip: &lip.RemoveTriggersResponse{}})
	}
	return err
}

// reportTriggers sends a part for each report type, and more where one would be too long (5.3.17).
func (s *Service) reportTriggers(ctx context.Context, q *request) error {
	m, err := s.recall(q.pair())
	if err != nil {
		return err
	}
	var parts []lip.ReportTriggersResponse
	for form := range lip.ReportShort + 1 {
		held := slices.DeleteFunc(slices.Clone(m.Triggers), func(t trigger) bool { return !t.Reply.isLIP() || t.Reply.Form != form })
		for chunk := range slices.Chunk(held, triggersPerPart) {
			part := lip.ReportTriggersResponse{ReportType: form}
			for _, t := range chunk {
				part.Elements = append(part.Elements, t.Reply.Elements...)
			}
			parts = append(parts, part)
		}
	}
	if len(parts) == 0 {
		parts = append(parts, lip.ReportTriggersResponse{})
	}
	parts[len(parts)-1].Result = lip.ResultReportComplete
	for _, part := range parts {
		part.Flags = m.flags()
		s.respond(ctx, q, response{lip: &part})
	}
	return nil
}

func (m *memory) flags() lip.Flags {
	if m.Disabled {
		return 0
	}
	return lip.FlagReporting
}

func (s *Service) setParameters(ctx context.Context, q *request, p *lip.ParametersRequest) (err error) {
	b := &basic{MinInterval: p.MinInterval, Form: p.ReportType, Elements: withDestination(p.Elements)}
	if b.period, err = b.Elements.period(time.Now()); err != nil {
		return err
	}
	if err = s.checkDestination(ctx, q, b.Elements); err != nil {
		return err
	}
	var flags lip.Flags
	_, err = s.amend(ctx, q.pair(), func(m *memory) error {
		m.Basic, flags = b, m.flags()
		return nil
	})
	if err == nil && p.WantAck {
		s.respond(ctx, q, parametersResponse(p, lip.ResultSuccess, flags))
	}
	return err
}

func parametersResponse(p *lip.ParametersRequest, result lip.Result, flags lip.Flags) response {
	return response{lip: &lip.ParametersResponse{Result: result, Flags: flags, MinInterval: p.MinInterval, ReportType: p.ReportType}}
}

func (s *Service) reportParameters(ctx context.Context, q *request) error {
	m, err := s.recall(q.pair())
	if err != nil {
		return err
	}
	b := basic{Form: lip.ReportShort}
	if m.Basic != nil {
		b = *m.Basic
	}
	s.respond(ctx, q, response{lip: &lip.ReportParametersResponse{
		Flags: m.flags(), MinInterval: b.MinInterval, ReportType: b.Form, Elements: lip.Elements(b.Elements),
	}})
	return nil
}

func (s *Service) enable(ctx context.Context, q *request, p *lip.EnableRequest) error {
	flags := p.Flags & lip.FlagReporting // there is no backlog to record
	_, err := s.amend(ctx, q.pair(), func(m *memory) error {
		m.Disabled = flags == 0
		return nil
	})
	if err == nil && p.WantAck {
		s.respond(ctx, q, response{lip: &lip.EnableResponse{Flags: flags}})
	}
	return err
}

// restrict keeps the lowest rate that was asked for, and the latest validity (5.3.24).
func (s *Service) restrict(ctx context.Context, q *request, p *lip.TemporaryControlRequest) error {
	started := p.Validity != lip.ValidityReturnToNormal
	_, err := s.amend(ctx, q.pair(), func(m *memory) error {
		if !started {
			m.Temporary = nil
			return nil
		}
		if m.Temporary == nil {
			m.Temporary = &temporary{}
		}
		m.Temporary.Stop = time.Time{}
		if lasts, timed := p.Validity.Duration(); timed {
			m.Temporary.Stop = time.Now().Add(lasts)
		}
		for _, limit := range slices.Concat(lip.All[lip.TemporaryParameters](p.Elements)...) {
			m.Temporary.tighten(limit)
		}
		return nil
	})
	if err == nil && p.WantAck {
		s.respond(ctx, q, response{lip: &lip.TemporaryControlResponse{Started: started}})
	}
	return err
}

func (t *temporary) tighten(limit lip.TemporaryParameter) {
	switch factor, _ := limit.Factor.Times(); limit.Type {
	case lip.TemporaryDistance:
		t.Distance = max(t.Distance, limit.Distance.Metres())
	case lip.TemporaryDistanceFactor:
		t.DistanceFactor = max(t.DistanceFactor, factor)
	case lip.TemporaryInterval:
		t.MinInterval = max(t.MinInterval, limit.Interval.Duration())
	case lip.TemporaryIntervalFactor:
		t.IntervalFactor = max(t.IntervalFactor, factor)
	case lip.TemporaryReportType:
		t.Short = true
	}
}
