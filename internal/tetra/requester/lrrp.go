package requester

import (
	"bytes"
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/lip"
	"github.com/tetra-iwf/tetra-iwf/lrrp"
)

const (
	// maxRequestID leaves room in an SDS for any report. Real ones have four octets at most.
	maxRequestID = 32
	lrrpVersion  = 1
)

var answerKinds = map[lrrp.Kind]lrrp.Kind{
	lrrp.ImmediateRequest: lrrp.ImmediateReport, lrrp.TriggeredRequest: lrrp.TriggeredAnswer,
	lrrp.StopRequest: lrrp.StopAnswer, lrrp.VersionRequest: lrrp.VersionReport,
}

var conditionKinds = map[lrrp.Condition]iwf.Kind{lrrp.ConditionEmergency: iwf.KindEmergency, lrrp.ConditionPTT: iwf.KindTalk}

// errDuplicateID has the one LRRP result that LIP keeps no code for.
const errDuplicateID = failure(20)

// lrrpResult returns the nearest of the LRRP results that are known.
func lrrpResult(r lip.Result) lrrp.Result {
	switch r {
	case lip.ResultSuccess:
		return lrrp.ResultSuccess
	case lip.ResultUnauthorized, lip.ResultUserDisabled:
		return lrrp.ResultDisallowed
	case lip.ResultUnknownSubscriber:
		return lrrp.ResultUnknownSubscriber
	case lip.ResultReportingWillStop:
		return lrrp.ResultReportingWillStop
	case lip.ResultAbsentSubscriber, lip.ResultProviderCongestion, lip.ResultInsufficientResource:
		return lrrp.ResultNotAttainableNow
	case lip.ResultSyntaxError, lip.ResultValueNotSupported, lip.ResultTriggersNotSupported:
		return lrrp.ResultBadRequest
	case lip.ResultTimeExpired:
		return lrrp.ResultTimeExpired
	case lip.ResultNoSuchRequest:
		return lrrp.ResultNoSuchRequest
	case lip.Result(errDuplicateID):
		return lrrp.ResultDuplicateID
	case lip.ResultPositionMethodFailure:
		return lrrp.ResultNoFix
	}
	return lrrp.ResultSystemFailure
}

// ServeLRRP implements radio.Requesters. LRRP cannot name a third party, so the
// request is about the ISSI that it was sent to.
func (s *Service) ServeLRRP(via string, m sds.Message, d lrrp.Document) (mayAsk bool) {
	p, isRequest := d.Request()
	if !isRequest {
		return false
	}
	q := &request{
		from: m.From, about: m.To, message: m, name: p.Kind.String(), action: iwf.ActionLocate,
		reply: reply{Protocol: m.Data[0], Via: via, Kind: answerKinds[p.Kind], RequestID: p.ID[:min(len(p.ID), maxRequestID)]},
	}
	if p.Altitude || p.AltitudeAccuracy != 0 {
		q.reply.Details |= iwf.DetailAltitude
	}
	if p.Speed || p.Direction || p.Climb {
		q.reply.Details |= iwf.DetailVelocity
	}
	if p.Kind == lrrp.TriggeredRequest || p.Kind == lrrp.StopRequest {
		q.action = iwf.ActionTrack
	}
	q.refusal = func(r lip.Result) response { return q.lrrpAnswer(lrrpResult(r)) }
	q.act = func(ctx context.Context, q *request) error {
		switch {
		// What follows an unknown token may be a trigger or its end. A position now cannot be too much.
		case len(p.ID) > maxRequestID || len(d.Unread) > 0 && p.Kind == lrrp.TriggeredRequest:
			return failure(lip.ResultSyntaxError)
		case p.Kind == lrrp.ImmediateRequest:
			return s.locate(ctx, q, q.reply, p.MaxAge != 0)
		case p.Kind == lrrp.TriggeredRequest:
			return s.start(ctx, q, p)
		case p.Kind == lrrp.StopRequest:
			return s.stop(ctx, q)
		}
		s.respond(ctx, q, response{lrrp: lrrp.Report{Kind: q.reply.Kind, ID: q.reply.RequestID, Version: lrrpVersion}})
		return nil
	}
	return s.take(q)
}

func (q *request) lrrpAnswer(result lrrp.Result) response {
	return response{lrrp: lrrp.Report{Kind: q.reply.Kind, ID: q.reply.RequestID, HasResult: true, Result: result}}
}

// sameRequest reports whether t came with the LRRP request that r belongs to.
func (r reply) sameRequest(t trigger) bool {
	return !r.isLIP() && !t.Reply.isLIP() && bytes.Equal(r.RequestID, t.Reply.RequestID)
}

func (s *Service) start(ctx context.Context, q *request, p lrrp.Request) error {
	r, when, now := q.reply, period{p.Start, p.Stop}, time.Now()
	r.Kind = lrrp.TriggeredReport
	criteria, supported := criteriaOf(p)
	switch {
	case when.over(now) || when.over(when.Start):
		return failure(lip.ResultTimeExpired)
	case !supported || len(criteria) == 0 && (!p.OneShot || when.waiting(now)):
		return failure(lip.ResultTriggersNotSupported)
	case len(criteria) == 0: // once, and at once
		s.respond(ctx, q, q.lrrpAnswer(lrrp.ResultSuccess))
		q.reply = r // so that a failure now comes in place of the report
		return s.locate(ctx, q, r, true)
	case q.group && p.OneShot:
		return errOneShotOnGroup
	}
	unserved, err := s.amend(ctx, q.pair(), func(m *memory) error {
		if slices.ContainsFunc(m.Triggers, r.sameRequest) {
			return errDuplicateID
		}
		for i, c := range criteria {
			m.Triggers = append(m.Triggers, newTrigger(c, when, p.OneShot, r))
			criteria[i].ID = m.Triggers[len(m.Triggers)-1].ID
		}
		return nil
	})
	// The answer cannot say which part was taken, so it is all or nothing.
	if err == nil && slices.ContainsFunc(criteria, func(c iwf.Criterion) bool { return slices.Contains(unserved, c.ID) }) {
		_, err = s.forget(ctx, q.pair(), r.sameRequest)
		return cmp.Or[error](err, failure(lip.ResultTriggersNotSupported))
	}
	if err == nil {
		s.respond(ctx, q, q.lrrpAnswer(lrrp.ResultSuccess))
	}
	return err
}

func criteriaOf(p lrrp.Request) (criteria []iwf.Criterion, supported bool) {
	if p.Interval > 0 {
		criteria = append(criteria, iwf.Criterion{Kind: iwf.KindInterval, Value: uint32(min(max(p.Interval/time.Second, 1), maxValue))})
	}
	if p.Distance > 0 {
		criteria = append(criteria, iwf.Criterion{Kind: iwf.KindDistance, Value: min(p.Distance, maxValue)})
	}
	kind, known := conditionKinds[p.Condition]
	if known {
		criteria = append(criteria, iwf.Criterion{Kind: kind})
	}
	return criteria, known || p.Condition == 0
}

func (s *Service) stop(ctx context.Context, q *request) error {
	dropped, err := s.forget(ctx, q.pair(), q.reply.sameRequest)
	switch {
	case err != nil:
		return err
	case !dropped:
		return failure(lip.ResultNoSuchRequest)
	}
	s.respond(ctx, q, q.lrrpAnswer(lrrp.ResultSuccess))
	return nil
}
