package admin

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

var errByPolicy = fmt.Errorf("%w by policy", iwf.ErrForbidden)

var controls = map[iwfv1.Control]iwf.Ops{
	iwfv1.Control_CONTROL_READ_TRIGGERS: iwf.OpRead,
	iwfv1.Control_CONTROL_ENABLE:        iwf.OpEnable,
	iwfv1.Control_CONTROL_DISABLE:       iwf.OpDisable,
	iwfv1.Control_CONTROL_RESTRICT:      iwf.OpRestrict,
	iwfv1.Control_CONTROL_FETCH_BACKLOG: iwf.OpBacklog,
}

// admit returns the mapping of a user to whom the policy lets the caller do something.
// It audits a refusal, under the name of the call.
func (a *API) admit(ctx context.Context, call, user string, action iwf.Action) (idmap.Mapping, error) {
	m, err := a.resolve(ctx, user)
	if err == nil && !a.o.Gateway.Allowed(watcher(ctx), action, m) {
		err = fmt.Errorf("%s: %w", m.MCID, errByPolicy)
	}
	if err != nil {
		return m, a.record(ctx, call, cmp.Or(m.MCID, user), err)
	}
	return m, nil
}

// Locate implements LocationService.
func (a *API) Locate(ctx context.Context, r *iwfv1.LocateRequest) (*iwfv1.Location, error) {
	id, isGroup, err := a.target(ctx, r.GetUser())
	if err != nil {
		return nil, a.record(ctx, "locate", r.GetUser(), err)
	}
	if isGroup {
		return nil, toStatus(fmt.Errorf("%s %w", id, errIsGroup))
	}
	n, err := a.o.Gateway.Locate(ctx, watcher(ctx), id, r.GetRefresh())
	if err != nil {
		return nil, toStatus(err)
	}
	return locationMessage(n.Target, n.ISSI, n.Report), nil
}

// GetRadioState implements LocationService. The state has the last position, so it counts as locating.
func (a *API) GetRadioState(ctx context.Context, r *iwfv1.GetRadioStateRequest) (*iwfv1.RadioState, error) {
	m, err := a.admit(ctx, "inspect", r.GetUser(), iwf.ActionLocate)
	if err != nil {
		return nil, err
	}
	s, err := a.o.Gateway.Inspect(ctx, m.ISSI)
	if err := a.record(ctx, "inspect", m.MCID, cmp.Or(err, a.stillMapped(m))); err != nil {
		return nil, err
	}
	state := &iwfv1.RadioState{
		Mapping:       a.stored(m),
		Subscriptions: convertAll(a.o.Gateway.SubscriptionsReaching(m), a.subscriptionMessage),
		Plan:          convertAll(s.Plan, triggerMessage),
		Confirmed:     convertAll(s.Confirmed, triggerMessage),
		Refused:       convertAll(s.Refused, triggerMessage),
		Foreign:       convertAll(s.Foreign, triggerMessage),
		Pending:       s.Pending, Absent: s.Absent, Disabled: s.Disabled, Emergency: !s.EmergencyEnds.IsZero(),
		Restriction: restrictionMessage(s.Restriction), Backlog: uint32(s.Backlog),
		LastReport: lastLocation(m, s.Last), Cause: causeName(s.Cause), Via: s.Via,
		LastError: validText(s.LastError), LastErrorTime: timeMessage(s.LastErrorAt),
		TriggersSilent: s.TriggersSilent, Unreadable: uint32(s.Unreadable), LastStatus: statusMessage(s.Status, s.StatusAt),
	}
	state.TrackingOffTime = timeMessage(a.o.Gateway.TrackingOff(m.MCID))
	s.Last.Emergency = state.Emergency
	if limit := a.o.Gateway.Disclose(ctx, watcher(ctx), iwf.ActionLocate, m, &s.Last); limit != nil {
		state.LastReport, state.Cause, state.Withheld = nil, causeName(iwf.CauseDisabled), causeOf(limit)
	}
	for _, r := range s.Registrations {
		state.Registrations = append(state.Registrations, RegistrationMessage(m.MCID, r))
	}
	if s.Polled {
		state.PollInterval = durationMessage(s.Period)
	}
	return state, nil
}

// stillMapped keeps what was learnt by ISSI from being given out under an MC ID that has since lost it.
func (a *API) stillMapped(m idmap.Mapping) error {
	if now, _ := a.o.Directory.ByISSI(m.ISSI); now.MCID != m.MCID {
		return fmt.Errorf("%s: %w", m.MCID, errRemapped)
	}
	return nil
}

// ControlRadio implements LocationService.
func (a *API) ControlRadio(ctx context.Context, r *iwfv1.ControlRadioRequest) (*iwfv1.ControlRadioResponse, error) {
	op, known := controls[r.GetControl()]
	if !known {
		return nil, toStatus(invalid("control", "must be given"))
	}
	restriction, err := restrictionOf(r.GetRestriction())
	if err != nil {
		return nil, toStatus(within("restriction", err))
	}
	m, err := a.admit(ctx, "control", r.GetUser(), iwf.ActionTrack)
	if err != nil {
		return nil, err
	}
	answer, err := a.o.Gateway.Control(ctx, watcher(ctx), m.ISSI, iwf.Control{Op: op, Restriction: restriction})
	if err != nil {
		return nil, toStatus(fmt.Errorf("%s: %w", m.MCID, err))
	}
	response := &iwfv1.ControlRadioResponse{
		Result: answer.Result.String(), Text: validText(answer.Text), Triggers: convertAll(answer.Triggers, triggerMessage),
	}
	if answer.Result == iwf.ResultOK && answer.Op&(iwf.OpRead|iwf.OpEnable) != 0 {
		response.Enabled = &answer.Enabled
	}
	return response, nil
}

// ClearEmergency implements LocationService.
func (a *API) ClearEmergency(ctx context.Context, r *iwfv1.ClearEmergencyRequest) (*iwfv1.ClearEmergencyResponse, error) {
	m, err := a.admit(ctx, "clear-emergency", r.GetUser(), iwf.ActionTrack)
	if err != nil {
		return nil, err
	}
	return &iwfv1.ClearEmergencyResponse{}, toStatus(a.o.Gateway.ClearEmergency(ctx, watcher(ctx), m.ISSI))
}

// validText mends text that came from the air or from a peer: protobuf refuses a string that is not UTF-8.
func validText(s string) string { return strings.ToValidUTF8(s, "\ufffd") }
