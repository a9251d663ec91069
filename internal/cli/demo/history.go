package demo

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/idmap"
)

// The steps in which an operator asks about the past. No message goes to a radio or the LMS.

// nearby is the radius in metres of the search round an emergency.
const nearby = 1500

func (w *world) positionsOf(ctx context.Context, q *iwfv1.HistoryQuery) ([]*iwfv1.HistoryEntry, error) {
	page, err := iwfv1.NewHistoryServiceClient(w.admin).QueryHistory(ctx, &iwfv1.QueryHistoryRequest{Query: q})
	found := slices.DeleteFunc(page.GetEntries(), func(e *iwfv1.HistoryEntry) bool { return e.Latitude == nil })
	if err == nil && len(found) == 0 {
		err = fmt.Errorf("the history has no position for %v", q)
	}
	return found, err
}

func (w *world) showTrack(ctx context.Context, issi idmap.ISSI) (string, error) {
	track, err := w.positionsOf(ctx, &iwfv1.HistoryQuery{User: fmt.Sprint(issi)})
	if err != nil {
		return "", err
	}
	where := func(e *iwfv1.HistoryEntry) string {
		return fmt.Sprintf("%.5f, %.5f at %s", e.GetLatitude(), e.GetLongitude(), e.GetTime().AsTime().Local().Format(time.TimeOnly))
	}
	return fmt.Sprintf("%s has %d positions, from %s to %s", track[0].GetName(), len(track), where(track[0]), where(track[len(track)-1])), nil
}

func (w *world) whoWasNear(ctx context.Context, issi idmap.ISSI) (string, error) {
	alarm, err := w.positionsOf(ctx, &iwfv1.HistoryQuery{User: fmt.Sprint(issi), Last: 1})
	if err != nil {
		return "", err
	}
	found, err := w.positionsOf(ctx, &iwfv1.HistoryQuery{
		Area:     &iwfv1.Area{Center: &iwfv1.Point{Latitude: alarm[0].GetLatitude(), Longitude: alarm[0].GetLongitude()}, RadiusM: nearby},
		FromTime: timestamppb.New(time.Now().Add(-time.Hour)),
	})
	var names []string
	for _, e := range found {
		names = append(names, e.GetName())
	}
	slices.Sort(names)
	return fmt.Sprintf("within %d m in the last hour: %s", nearby, strings.Join(slices.Compact(names), ", ")), err
}
