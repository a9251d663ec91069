package admin

import (
	"context"
	"fmt"
	"slices"
	"time"

	"google.golang.org/grpc"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

const (
	positionsInterval = 500 * time.Millisecond
	// positionsWait keeps a node that does not answer from holding up the others' positions.
	positionsWait = 5 * time.Second
	// everyone is the target, in the audit log, of a stream that names no user.
	everyone = "*"
)

// view is one caller's stream of positions.
type view struct {
	*API
	watcher iwf.Watcher
	// only has the MC IDs asked for, if any were.
	only   map[string]bool
	cursor iwf.Cursor
	// shown keeps the stream from telling of the end of what it never showed.
	shown map[idmap.ISSI]bool
}

// StreamPositions implements LocationService.
func (a *API) StreamPositions(r *iwfv1.StreamPositionsRequest, stream grpc.ServerStreamingServer[iwfv1.StreamPositionsResponse]) error {
	ctx := stream.Context()
	v := &view{API: a, watcher: watcher(ctx), only: map[string]bool{}, shown: map[idmap.ISSI]bool{}}
	var targets []string
	for _, user := range r.GetUsers() {
		m, err := a.admit(ctx, "positions", user, iwf.ActionTrack)
		if err != nil {
			return err
		}
		v.only[m.MCID], targets = true, append(targets, m.MCID)
	}
	if targets == nil {
		targets = []string{everyone}
	}
	audit := func(action string) {
		for _, target := range targets {
			_ = a.record(ctx, action, target, nil)
		}
	}
	audit("positions")
	defer audit("positions-end")

	ticker := time.NewTicker(positionsInterval)
	defer ticker.Stop()
	for caughtUp, wasIncomplete := false, false; ; {
		sightings, failure := v.changes(ctx)
		if ctx.Err() != nil {
			return toStatus(ctx.Err())
		}
		incomplete := failure != nil
		for batch := range slices.Chunk(sightings, batchSize) {
			visible := v.visible(ctx, batch)
			if len(visible) > 0 {
				if err := stream.Send(&iwfv1.StreamPositionsResponse{Sightings: visible, Incomplete: incomplete}); err != nil {
					return err
				}
			}
		}
		if first := !caughtUp && !incomplete; first || incomplete != wasIncomplete {
			caughtUp, wasIncomplete = caughtUp || first, incomplete
			if err := stream.Send(&iwfv1.StreamPositionsResponse{CaughtUp: first, Incomplete: incomplete}); err != nil {
				return err
			}
		}
		if r.GetSnapshot() {
			return toStatus(failure)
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

func (v *view) changes(ctx context.Context) ([]iwf.Sighting, error) {
	ctx, cancel := context.WithTimeout(ctx, positionsWait)
	defer cancel()
	sightings, err := v.o.Gateway.Positions(ctx, &v.cursor)
	if err != nil {
		err = fmt.Errorf("%w: some users are missing, as their node did not answer: %w", iwf.ErrUnavailable, err)
	}
	return sightings, err
}

// visible asks the policy about each sighting, so that a new rule holds for streams already open.
func (v *view) visible(ctx context.Context, sightings []iwf.Sighting) (messages []*iwfv1.Sighting) {
	for _, s := range sightings {
		if len(v.only) > 0 && !v.only[s.Target] {
			continue
		}
		message := &iwfv1.Sighting{McId: s.Target, Issi: uint32(s.ISSI), Home: string(s.Home)}
		switch m, _ := v.o.Directory.ByISSI(s.ISSI); {
		case !s.Gone && m.MCID == s.Target && v.o.Gateway.Allowed(v.watcher, iwf.ActionTrack, m):
			v.shown[s.ISSI] = true
			if v.o.Gateway.LimitsTracking() && v.o.Gateway.Disclose(ctx, v.watcher, iwf.ActionTrack, m, &s.Report) != nil {
				s.Report, s.Cause, s.Stale = iwf.Report{}, iwf.CauseDisabled, false
			}
			message.Name, message.Location = m.Name, lastLocation(m, s.Report)
			message.Cause, message.Emergency, message.Stale = causeName(s.Cause), s.Emergency, s.Stale
			message.LastStatus = statusMessage(s.Status, s.StatusAt)
		case v.shown[s.ISSI]:
			delete(v.shown, s.ISSI)
			message.Gone = true
		default:
			continue
		}
		messages = append(messages, message)
	}
	return messages
}
