package admin

import (
	"context"
	"time"

	"google.golang.org/grpc"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/tap"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

type traceStream = grpc.ServerStreamingServer[iwfv1.TraceMessagesResponse]

// TraceMessages implements LocationService. Messages hold positions, so it counts as tracking.
func (a *API) TraceMessages(r *iwfv1.TraceMessagesRequest, stream traceStream) error {
	switch {
	case !r.GetEveryone():
		return a.traceUser(r.GetUser(), stream)
	case r.GetUser() != "":
		return toStatus(invalid("user", "must be empty in a trace of everyone"))
	}
	return a.traceEveryone(stream)
}

func (a *API) traceUser(user string, stream traceStream) error {
	ctx := stream.Context()
	m, err := a.admit(ctx, "trace", user, iwf.ActionTrack)
	if err != nil {
		return err
	}
	if err := a.admitTrace(ctx, m); err != nil {
		return a.record(ctx, "trace", m.MCID, err)
	}
	events, stop := a.o.Tap.Listen(m.ISSI)
	defer stop()
	remapped := make(chan struct{}, 1)
	defer a.o.Directory.Listen(func(idmap.Event) {
		select {
		case remapped <- struct{}{}:
		default:
		}
	})()
	_ = a.record(ctx, "trace", m.MCID, nil)
	defer func() { _ = a.record(ctx, "trace-end", m.MCID, nil) }()

	err = stream.Send(&iwfv1.TraceMessagesResponse{})
	for err == nil {
		select {
		case e := <-events:
			if err = a.stillMapped(m); err != nil {
				break
			}
			if err := a.admitTrace(ctx, m); err != nil {
				return a.record(ctx, "trace", m.MCID, err)
			}
			err = stream.Send(traceMessage(e))
		case <-remapped:
			err = a.stillMapped(m)
		case <-ctx.Done():
			err = ctx.Err()
		case <-a.life.Done():
			err = errStopping
		}
	}
	return toStatus(err)
}

func (a *API) traceEveryone(stream traceStream) error {
	ctx := stream.Context()
	events, stop := a.o.Tap.Listen(tap.Everyone)
	defer stop()
	_ = a.record(ctx, "trace", everyone, nil)
	defer func() { _ = a.record(ctx, "trace-end", everyone, nil) }()

	err := stream.Send(&iwfv1.TraceMessagesResponse{})
	missed := 0
	for err == nil {
		select {
		case e := <-events:
			missed += e.Missed
			if a.mayTrace(ctx, e.ISSI) {
				e.Missed, missed = missed, 0
				err = stream.Send(traceMessage(e))
			}
		case <-ctx.Done():
			err = ctx.Err()
		case <-a.life.Done():
			err = errStopping
		}
	}
	return toStatus(err)
}

// admitTrace says why the caller may not see a user's messages now. Each is taken for a fresh position.
func (a *API) admitTrace(ctx context.Context, m idmap.Mapping) error {
	if !a.o.Gateway.Allowed(watcher(ctx), iwf.ActionTrack, m) {
		return errByPolicy
	}
	r := iwf.Report{Located: true, Received: time.Now()}
	if a.o.Gateway.Withholds(watcher(ctx), iwf.ActionTrack, m) != nil {
		state, err := a.o.Gateway.Inspect(ctx, m.ISSI)
		r.Emergency = err == nil && !state.EmergencyEnds.IsZero()
	}
	return a.o.Gateway.Disclose(ctx, watcher(ctx), iwf.ActionTrack, m, &r)
}

// mayTrace shows a message of no known sender, which may hold anybody's position,
// only to a caller from whom the policy hides nobody.
func (a *API) mayTrace(ctx context.Context, issi idmap.ISSI) bool {
	if issi != 0 {
		return a.admitTrace(ctx, a.radio(issi)) == nil
	}
	if a.o.Gateway.LimitsTracking() {
		return false
	}
	var worstCase iwf.Policy
	for _, rule := range a.o.Gateway.Policy() {
		if rule.Effect == "deny" {
			rule.Targets = nil
		}
		worstCase = append(worstCase, rule)
	}
	_, allowed := worstCase.Explain(watcher(ctx), iwf.ActionTrack, idmap.Mapping{})
	return allowed
}

// radio returns an ISSI's mapping or, if it has none, what the policy can know of it.
func (a *API) radio(issi idmap.ISSI) idmap.Mapping {
	if m, mapped := a.o.Directory.ByISSI(issi); mapped {
		return m
	}
	return idmap.Mapping{ISSI: issi, Home: idmap.HomeTETRA}
}

func traceMessage(e tap.Event) *iwfv1.TraceMessagesResponse {
	return &iwfv1.TraceMessagesResponse{Event: &iwfv1.TraceEvent{
		Time: timeMessage(e.Time), Issi: uint32(e.ISSI), Side: string(e.Side), Party: validText(e.Party),
		Inbound: e.Inbound, Summary: validText(e.Summary), Detail: validText(e.Detail), Missed: int32(e.Missed),
	}}
}
