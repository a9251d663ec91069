package admin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/internal/state/history"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

const (
	maxHoldName  = 100
	maxHoldUsers = 1000
)

// withHistory calls do, unless the API was made without a history.
func (a *API) withHistory(do func(*history.History) error) error {
	if a.o.History == nil {
		return iwf.ErrNoHistory
	}
	return do(a.o.History)
}

func isLine(text string, longest int) bool {
	return utf8.RuneCountInString(text) <= longest && !strings.ContainsFunc(text, unicode.IsControl)
}

func (a *API) holdOf(ctx context.Context, message *iwfv1.Hold) (history.Hold, error) {
	h := history.Hold{
		Name: strings.TrimSpace(message.GetName()), Reason: strings.TrimSpace(message.GetReason()),
		PlacedBy: watcher(ctx).ID, PlacedAt: time.Now().Truncate(time.Second),
	}
	var errFrom, errTo error
	h.From, errFrom = timeOf("from_time", message.GetFromTime())
	h.To, errTo = timeOf("to_time", message.GetToTime())
	switch err := cmp.Or(errFrom, errTo); {
	case err != nil:
		return h, err
	case h.Name == "" || !isLine(h.Name, maxHoldName):
		return h, invalid("name", "must be given, as one line of at most %d characters", maxHoldName)
	case !isLine(h.Reason, maxReason):
		return h, invalid("reason", "must be one line of at most %d characters", maxReason)
	case h.From.IsZero():
		return h, invalid("from_time", "must be given")
	case h.To.Before(h.From):
		return h, invalid("to_time", "must be given, and not be before from_time")
	case len(message.GetUsers()) > maxHoldUsers:
		return h, invalid("users", "must be at most %d: with none, everyone is held", maxHoldUsers)
	}
	for _, user := range message.GetUsers() {
		who, err := a.subjectOf(ctx, user)
		if err == nil && who.unmapped != nil { // a hold on a misspelt name would keep nothing
			var track iwf.Track
			q := iwf.Query{Target: who.target, ISSI: who.issi, From: h.From, To: h.To, Limit: 1}
			if track, err = a.o.Gateway.History(ctx, watcher(ctx), q); err == nil && len(track.Entries) == 0 {
				err = who.unknown("no history of that user in that time")
			}
		}
		if err != nil {
			return h, asField("users", err)
		}
		h.Users = append(h.Users, who.String())
	}
	slices.Sort(h.Users)
	h.Users = slices.Compact(h.Users)
	return h, nil
}

func holdMessage(h history.Hold) *iwfv1.Hold {
	return &iwfv1.Hold{
		Name: h.Name, Users: h.Users, FromTime: timeMessage(h.From), ToTime: timeMessage(h.To), Reason: h.Reason,
		PlacedBy: h.PlacedBy, PlaceTime: timeMessage(h.PlacedAt),
	}
}

// recordHold writes an audit line for each user of a hold.
func (a *API) recordHold(ctx context.Context, action string, h history.Hold, err error) (status error) {
	users := h.Users
	if len(users) == 0 {
		users = []string{everyone}
	}
	for _, user := range users {
		status = a.record(ctx, action, user, err, slog.String("hold", fmt.Sprintf("%.300s", h.Name)),
			slog.Time("since", h.From), slog.Time("until", h.To), slog.String("reason", fmt.Sprintf("%.500s", h.Reason)))
	}
	return status
}

// PlaceHold implements HistoryService.
func (a *API) PlaceHold(ctx context.Context, r *iwfv1.PlaceHoldRequest) (*iwfv1.Hold, error) {
	h, err := a.holdOf(ctx, r.GetHold())
	if err == nil {
		err = a.withHistory(func(in *history.History) error { return in.Place(ctx, h) })
	}
	if err := a.recordHold(ctx, "hold", h, within("hold", err)); err != nil {
		return nil, err
	}
	return holdMessage(h), nil
}

// ListHolds implements HistoryService.
func (a *API) ListHolds(ctx context.Context, _ *iwfv1.ListHoldsRequest) (*iwfv1.ListHoldsResponse, error) {
	var holds []history.Hold
	err := a.withHistory(func(in *history.History) (err error) {
		holds, err = in.Holds(ctx)
		return err
	})
	if err := a.record(ctx, "holds", everyone, err); err != nil {
		return nil, err
	}
	return &iwfv1.ListHoldsResponse{Holds: convertAll(holds, holdMessage)}, nil
}

// ReleaseHold implements HistoryService.
func (a *API) ReleaseHold(ctx context.Context, r *iwfv1.ReleaseHoldRequest) (*iwfv1.Hold, error) {
	name := strings.TrimSpace(r.GetName())
	var h history.Hold
	err := invalid("name", "must be one line of at most %d characters", maxHoldName)
	if isLine(name, maxHoldName) {
		err = a.withHistory(func(in *history.History) (err error) {
			h, err = in.Release(ctx, name)
			return err
		})
	}
	h.Name = name
	if err := a.recordHold(ctx, "release-hold", h, err); err != nil {
		return nil, err
	}
	return holdMessage(h), nil
}

// EraseUser implements HistoryService. One part that fails does not keep the other from being done.
func (a *API) EraseUser(ctx context.Context, r *iwfv1.EraseUserRequest) (*iwfv1.EraseUserResponse, error) {
	who, err := a.subjectOf(ctx, r.GetUser())
	if err != nil {
		return nil, a.record(ctx, "erase", fmt.Sprintf("%.300s", r.GetUser()), err)
	}
	live, err := a.o.Gateway.Erase(ctx, who.target, who.issi)
	var past history.Erased
	if a.o.History != nil {
		var failure error
		past, failure = a.o.History.Erase(ctx, who.target, who.issi)
		err = errors.Join(err, failure)
	}
	if err != nil {
		err = fmt.Errorf("erased only in part, so try again: %w", err)
	} else if who.unmapped != nil && past.Entries+len(past.Holds)+live.Count+len(live.Open) == 0 {
		err = who.unknown("nothing is kept of that user")
	}
	err = a.record(ctx, "erase", who.String(), err, slog.Int("entries", past.Entries), slog.Int("others", live.Count),
		slog.String("holds", strings.Join(past.Holds, ", ")), slog.String("open_emergencies", strings.Join(live.Open, ", ")))
	if err != nil {
		return nil, err
	}
	var status iwfv1.Status
	if a.o.Describe(&status); strings.HasPrefix(status.GetStore().GetType(), "redis") {
		past.Notes = append(past.Notes, "Redis keeps the last positions in its own files until it rewrites them: run BGREWRITEAOF and BGSAVE on each server")
	}
	return &iwfv1.EraseUserResponse{
		McId: who.target, Entries: uint64(past.Entries), Others: uint32(live.Count), Holds: past.Holds, OpenEmergencies: live.Open,
		Notes: append(past.Notes, "backups and exports that were made before now still have the positions"),
	}, nil
}
