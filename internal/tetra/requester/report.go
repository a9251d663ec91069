package requester

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/air"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/radio"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/lip"
	"github.com/tetra-iwf/tetra-iwf/lrrp"
)

// leaveTime is the least time that a report is given to leave while its "time elapsed" is still true.
const leaveTime = time.Second

// report sends one report, and waits until the network has taken it.
// check, unless it is nil, can withdraw it at the last moment.
func (s *Service) report(ctx context.Context, n *iwf.Notification, d delivery, check func() error) error {
	now := time.Now()
	e := envelope{
		about: n.ISSI, to: d.to, protocol: d.reply.Protocol, bearer: d.bearer, via: d.reply.Via,
		priority: priorityOf(n, d), deadline: now.Add(airTime), trace: n.Trace, check: check, named: d.fromGateway,
	}
	asUser := s.air.SendsAs(e.about, e.to, e.bearer, e.via)
	var content response
	if d.reply.isLIP() {
		e.named = e.named || d.reply.Named || !asUser
		var trueUntil time.Time
		// If the queue is slower, the core tries again and the age is worked out anew.
		content.lip, trueUntil = lipReport(&n.Report, d, e.named, now)
		if !trueUntil.IsZero() && trueUntil.Before(e.deadline) {
			e.deadline = trueUntil
		}
	} else {
		content = response{lrrp: lrrpReport(&n.Report, d.reply)}
	}
	sent := make(chan error, 1)
	s.send(&e, content, func(err error) { sent <- err })
	select {
	case <-ctx.Done():
		return ctx.Err()
	case err := <-sent:
		switch {
		case errors.Is(err, iwf.ErrUnavailable) && !e.named && !asUser && !n.Report.Emergency && s.air.SendsAs(0, e.to, e.bearer, e.via):
			err = fmt.Errorf("%w: LRRP cannot name a user, and the bearer to %d has one identity", iwf.ErrRejected, e.to)
		// The next position takes a refused one's place. Trying each again would let
		// one dispatcher that is switched off use up everyone's air time.
		case errors.Is(err, air.ErrRefused) && e.priority == iwf.PriorityPolling && !n.Report.HasStatus, errors.Is(err, iwf.ErrInvalid):
			err = fmt.Errorf("%w: %w", iwf.ErrRejected, err)
		}
		s.metrics.countReport(n, d, err)
		return err
	}
}

func priorityOf(n *iwf.Notification, d delivery) iwf.Priority {
	switch r := &n.Report; {
	case r.Emergency || r.Reason == iwf.ReasonEmergency && !n.Answer:
		return iwf.PriorityEmergency
	case n.Answer || r.Talker || r.Cause == iwf.CauseRevoked:
		return iwf.PriorityOnDemand
	case r.History:
		return iwf.PriorityBacklog
	case d.periodic || n.Note == "":
		return iwf.PriorityPolling
	}
	return iwf.PriorityProvisioning
}

// lipReport returns the report in the form that was asked for, unless that could not
// hold the user's name, a result or a status, or would pass an old position for a
// new one. trueUntil is when the age that it gives stops being true, if it does.
func lipReport(r *iwf.Report, d delivery, named bool, now time.Time) (report lip.Report, trueUntil time.Time) {
	var es lip.Elements
	if result := resultOf(r, d.reply.Elements); result != lip.ResultSuccess {
		es = append(es, result)
	}
	if r.HasStatus {
		es = append(es, lip.Status(r.Status))
	}

	form, leaves, taken := d.reply.Form, now.Add(leaveTime), cmp.Or(r.Time, r.Received)
	age := lip.TimeElapsedOf(leaves.Sub(taken))
	switch {
	case !r.Located:
		form = lip.ReportLongNoTime
	case r.History:
		form = lip.ReportLongTimeOfPosition
	case form == lip.ReportShort && (named || len(es) > 0), // table 6.95
		form == lip.ReportLongNoTime && (r.Cached || age != lip.ElapsedUnder5s):
		form = lip.ReportLongTimeElapsed
	}
	if bound, known := age.Bound(); known && r.Located && form != lip.ReportLongTimeOfPosition {
		trueUntil = taken.Add(bound)
	}
	report = lip.NewReport(form, trim(r, d.reply.details()), r.Time, leaves, d.reason)
	if long, isLong := report.(*lip.LongReport); isLong {
		long.Elements = es
	}
	return report, trueUntil
}

// resultOf says what r lacks of what was required (5.1.20).
func resultOf(r *iwf.Report, asked elements) lip.Result {
	if !r.Located {
		return radio.CauseToLIP(r.Cause)
	}
	position, _ := find[lip.WantPosition](asked)
	altitude, _ := find[lip.WantAltitude](asked)
	velocity, _ := find[lip.WantVelocity](asked)
	direction, _ := find[lip.WantDirection](asked)
	climb, _ := find[lip.WantVerticalVelocity](asked)
	result := lip.ResultSuccess
	p, unknown := r.Position, geo.Measure{}
	for _, item := range []struct {
		required                  bool
		value, uncertainty, limit geo.Measure
	}{
		{position.Accuracy.HasRequired, geo.Known(p.Lat), p.Uncertainty, geo.Maybe(position.Accuracy.Required.Metres())},
		{altitude.Accuracy.HasRequired, p.Altitude, p.AltitudeUncertainty, geo.Maybe(altitude.Accuracy.Required.Metres())},
		{velocity.Accuracy.HasRequired, p.Speed, unknown, geo.Maybe(velocity.Accuracy.Required.KmPerHour())},
		{direction.Accuracy.HasRequired, p.Heading, unknown, geo.Maybe(direction.Accuracy.Required.Degrees())},
		{climb.Accuracy.HasRequired, p.Climb, unknown, geo.Maybe(climb.Accuracy.Required.KmPerHour())},
	} {
		limit, limited := item.limit.Get()
		achieved, known := item.uncertainty.Get()
		switch {
		case !item.required:
		case item.value == unknown:
			result = cmp.Or(result, lip.ResultNotAvailable)
		case limited && (!known || achieved > limit):
			result = cmp.Or(result, lip.ResultAccuracyNotAchieved)
		}
	}
	return result
}

// lrrpReport always has the time and the uncertainty, where they are known.
func lrrpReport(r *iwf.Report, to reply) lrrp.Report {
	report := lrrp.Report{Kind: to.Kind, ID: to.RequestID}
	if r.Located {
		report.Located, report.Position, report.Time = true, trim(r, to.details()), r.Time
	} else {
		report.HasResult, report.Result = true, lrrpResult(radio.CauseToLIP(r.Cause))
	}
	return report
}

// trim leaves out what was not asked for, to save air time.
func trim(r *iwf.Report, wanted iwf.Details) (p geo.Position) {
	if !r.Located {
		return p
	}
	p.Point, p.Uncertainty = r.Position.Point, r.Position.Uncertainty
	if wanted&iwf.DetailAltitude != 0 {
		p.Altitude, p.AltitudeUncertainty = r.Position.Altitude, r.Position.AltitudeUncertainty
	}
	if wanted&iwf.DetailVelocity != 0 {
		p.Speed, p.Heading, p.Climb = r.Position.Speed, r.Position.Heading, r.Position.Climb
	}
	return p
}
