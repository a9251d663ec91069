package admin

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

const (
	defaultClosedWithin = 24 * time.Hour
	registerInterval    = time.Second
	// maxClosedWatched bounds a message that is sent again at each change.
	maxClosedWatched = 200
	maxReason        = 500
)

func closedWithin(asked *durationpb.Duration) (time.Duration, error) {
	if asked == nil {
		return defaultClosedWithin, nil
	}
	within := asked.AsDuration()
	if within < 0 {
		return 0, toStatus(invalid("closed_within", "must not be negative"))
	}
	return within, nil
}

// register returns the other nodes' emergencies beside the error of one that does not answer.
func (a *API) register(ctx context.Context, within time.Duration) ([]iwf.Emergency, error) {
	ctx, cancel := context.WithTimeout(ctx, positionsWait)
	defer cancel()
	all, err := a.o.Gateway.Emergencies(ctx, time.Now().Add(-within))
	if within == 0 {
		all = slices.DeleteFunc(all, isClosed)
	}
	return all, err
}

func isClosed(e iwf.Emergency) bool { return !e.Closed.At.IsZero() }

func (a *API) listMessage(ctx context.Context, all []iwf.Emergency, failure error) *iwfv1.EmergencyList {
	return &iwfv1.EmergencyList{
		Emergencies: convertAll(all, func(e iwf.Emergency) *iwfv1.Emergency { return a.emergencyMessage(ctx, e) }),
		Incomplete:  failure != nil,
	}
}

// ListEmergencies implements EmergencyService.
func (a *API) ListEmergencies(ctx context.Context, r *iwfv1.ListEmergenciesRequest) (*iwfv1.EmergencyList, error) {
	within, err := closedWithin(r.GetClosedWithin())
	if err != nil {
		return nil, err
	}
	all, failure := a.register(ctx, within)
	return a.listMessage(ctx, all, failure), a.record(ctx, "emergencies", everyone, nil)
}

// WatchEmergencies implements EmergencyService.
func (a *API) WatchEmergencies(r *iwfv1.WatchEmergenciesRequest, stream grpc.ServerStreamingServer[iwfv1.EmergencyList]) error {
	ctx := stream.Context()
	within, err := closedWithin(r.GetClosedWithin())
	if err != nil {
		return err
	}
	_ = a.record(ctx, "emergencies", everyone, nil)
	defer func() { _ = a.record(ctx, "emergencies-end", everyone, nil) }()

	ticker := time.NewTicker(registerInterval)
	defer ticker.Stop()
	var sent *iwfv1.EmergencyList
	for {
		all, failure := a.register(ctx, within)
		if ctx.Err() != nil {
			return toStatus(ctx.Err())
		}
		if list := a.listMessage(ctx, withLatestClosed(all), failure); !proto.Equal(list, sent) {
			if err := stream.Send(list); err != nil {
				return err
			}
			sent = list
		}
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return toStatus(ctx.Err())
		case <-a.life.Done():
			return errStopping
		}
	}
}

func withLatestClosed(all []iwf.Emergency) (kept []iwf.Emergency) {
	closed := 0
	for _, e := range slices.Backward(all) {
		if isClosed(e) {
			closed++
		}
		if !isClosed(e) || closed <= maxClosedWatched {
			kept = append(kept, e)
		}
	}
	slices.Reverse(kept)
	return kept
}

// AcknowledgeEmergency implements EmergencyService.
func (a *API) AcknowledgeEmergency(ctx context.Context, r *iwfv1.AcknowledgeEmergencyRequest) (*iwfv1.Emergency, error) {
	id, err := a.admitEmergency(ctx, "acknowledge-emergency", r.GetEmergency())
	if err != nil {
		return nil, err
	}
	e, err := a.o.Gateway.AcknowledgeEmergency(ctx, watcher(ctx), id)
	if err != nil {
		return nil, toStatus(err)
	}
	return a.emergencyMessage(ctx, e), nil
}

// CloseEmergency implements EmergencyService.
func (a *API) CloseEmergency(ctx context.Context, r *iwfv1.CloseEmergencyRequest) (*iwfv1.Emergency, error) {
	reason := strings.TrimSpace(r.GetReason())
	if reason == "" || utf8.RuneCountInString(reason) > maxReason {
		return nil, toStatus(invalid("reason", "must be given, in at most %d characters", maxReason))
	}
	id, err := a.admitEmergency(ctx, "close-emergency", r.GetEmergency())
	if err != nil {
		return nil, err
	}
	e, err := a.o.Gateway.CloseEmergency(ctx, watcher(ctx), id, reason)
	if err != nil {
		return nil, toStatus(err)
	}
	return a.emergencyMessage(ctx, e), nil
}

// admitEmergency returns the ID of an open emergency that the caller may handle. It audits a refusal.
// Any operator may handle an unmapped radio's, as a policy written for known users may allow it to nobody.
func (a *API) admitEmergency(ctx context.Context, action, which string) (id string, err error) {
	e, err := a.findEmergency(ctx, strings.TrimSpace(which))
	if err == nil && e.Target != "" && !a.maySee(ctx, e) {
		err = fmt.Errorf("%s: %w", e.Target, errByPolicy)
	}
	if err != nil {
		return "", a.record(ctx, action, cmp.Or(e.Target, fmt.Sprintf("%.300s", which)), err)
	}
	return e.ID, nil
}

func (a *API) findEmergency(ctx context.Context, which string) (iwf.Emergency, error) {
	if which == "" {
		return iwf.Emergency{}, invalid("emergency", "must be given")
	}
	open, failure := a.register(ctx, 0)
	// What is no ISSI, or no MC ID, matches none.
	issi, _ := idmap.ParseISSI(which)
	target, _ := idmap.Normalize(which)
	open = slices.DeleteFunc(open, func(e iwf.Emergency) bool {
		return e.ID != which && e.ISSI != issi && (target == "" || e.Target != target)
	})
	switch {
	case len(open) == 1:
		return open[0], nil
	case len(open) > 1:
		ids := convertAll(open, func(e iwf.Emergency) string { return e.ID })
		return iwf.Emergency{}, invalid("emergency", "%s has several that are open: give one of %s", which, strings.Join(ids, ", "))
	case failure != nil:
		return iwf.Emergency{}, fmt.Errorf("%w: a node did not answer, and the emergency may be there: %w", iwf.ErrUnavailable, failure)
	}
	return iwf.Emergency{}, fmt.Errorf("%w for %.300s", errNoEmergency, which)
}

// maySee asks the policy about the user as they were, and as they are mapped now.
func (a *API) maySee(ctx context.Context, e iwf.Emergency) bool {
	then := idmap.Mapping{MCID: e.Target, ISSI: e.ISSI, Home: cmp.Or(e.Home, idmap.HomeTETRA)}
	now, mapped := a.o.Directory.ByID(e.Target)
	if e.Target == "" {
		now, mapped = a.o.Directory.ByISSI(e.ISSI)
	}
	return a.o.Gateway.Allowed(watcher(ctx), iwf.ActionTrack, then) && (!mapped || a.o.Gateway.Allowed(watcher(ctx), iwf.ActionTrack, now))
}

func (a *API) emergencyMessage(ctx context.Context, e iwf.Emergency) *iwfv1.Emergency {
	m, _ := a.o.Directory.ByID(e.Target)
	message := &iwfv1.Emergency{
		Id: e.ID, Issi: uint32(e.ISSI), McId: e.Target, Name: m.Name, Delivered: new(e.Delivered), Open: new(!isClosed(e)),
		StartTime: timeMessage(e.Began), LatestTime: timeMessage(e.Latest), Reports: uint32(e.Count), Withheld: !a.maySee(ctx, e),
		LastError: validText(e.LastError), Reassigned: e.Reassigned,
		Acknowledged: handlingMessage(e.Acknowledged), Closed: handlingMessage(e.Closed),
		Accepted: convertAll(e.Accepted, func(by iwf.Acceptance) *iwfv1.Acceptance {
			return &iwfv1.Acceptance{Watcher: watcherMessage(by.Watcher), Time: timeMessage(by.At), Fallback: by.Fallback}
		}),
	}
	if !message.Withheld {
		message.Location = locationMessage("", 0, e.Report)
	}
	return message
}

func handlingMessage(d iwf.Decision) *iwfv1.Handling {
	if d.At.IsZero() {
		return nil
	}
	return &iwfv1.Handling{By: watcherMessage(d.By), Time: timeMessage(d.At), Reason: validText(d.Reason)}
}

func watcherMessage(w iwf.Watcher) *iwfv1.Watcher {
	if w == (iwf.Watcher{}) {
		return nil
	}
	return &iwfv1.Watcher{Sink: w.Sink, Id: w.ID}
}
