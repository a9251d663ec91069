package demo

import (
	"context"
	"fmt"
	"slices"
	"strings"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/lms"
	"github.com/tetra-iwf/tetra-iwf/mcx"
)

// The steps in which the MC side learns where a radio is.

func (w *world) locateRadio(ctx context.Context, issi idmap.ISSI) (string, error) {
	id := fmt.Sprint("where-", issi)
	if err := accepted(w.lms.Request(ctx, id, true, w.id(issi))); err != nil {
		return "", err
	}
	return w.lmsSees(ctx, issi, func(r lms.Report) bool { return r.ID == id })
}

func (w *world) subscribe(ctx context.Context, targets []string, triggers ...mcx.Trigger) error {
	c := mcx.Configuration{NonEmergency: mcx.Requested{Items: mcx.GeographicalCoordinate | mcx.BearingAndSpeed}, Triggers: triggers}
	return accepted(w.lms.Subscribe(ctx, c, targets...))
}

func (w *world) trackRadio(ctx context.Context, issi idmap.ISSI) (string, error) {
	if err := w.subscribe(ctx, []string{w.id(issi)},
		mcx.Trigger{Type: mcx.PeriodicReport, ID: "periodic", Value: 30}, mcx.Trigger{Type: mcx.TravelledDistance, ID: "moved", Value: 200},
	); err != nil {
		return "", err
	}
	return w.radioHolds(ctx, issi, 2)
}

func (w *world) moveRadio(ctx context.Context, issi idmap.ISSI) (string, error) {
	radio := w.fleet.Radio(issi)
	radio.MoveTo(radio.State().Position.Move(90, 300))
	return w.lmsSees(ctx, issi, func(r lms.Report) bool { return slices.Contains(r.TriggerIDs, "moved") })
}

func (w *world) releaseRadio(ctx context.Context, issi idmap.ISSI) (string, error) {
	if err := accepted(w.lms.Cancel(ctx, w.id(issi))); err != nil {
		return "", err
	}
	return w.radioHolds(ctx, issi, 0)
}

func (w *world) radioTalks(ctx context.Context, issi idmap.ISSI) (string, error) {
	w.fleet.Radio(issi).PTT()
	return w.lmsSees(ctx, issi, func(r lms.Report) bool { return r.Extension.Talker })
}

func (w *world) fillFloor(ctx context.Context, issi idmap.ISSI) (string, error) {
	packet, err := mcx.FloorMessage{Type: mcx.FloorRequest}.Encode()
	if err != nil {
		return "", err
	}
	filled, err := iwfv1.NewTalkerServiceClient(w.admin).FillFloorRequest(ctx, &iwfv1.FillFloorRequestRequest{Issi: uint32(issi), Packet: packet})
	if err != nil {
		return "", err
	}
	request, err := mcx.DecodeFloor(filled.GetPacket())
	if err != nil {
		return "", err
	}
	talkers, err := request.Talkers()
	if err != nil || len(talkers) != 1 || !talkers[0].Located {
		return "", fmt.Errorf("the Floor Request %x has no location: %v", filled.GetPacket(), filled.GetOutcome())
	}
	return "its Location field says " + describe(talkers[0].Position), nil
}

func (w *world) raiseEmergency(ctx context.Context, issi idmap.ISSI) (string, error) {
	w.fleet.Radio(issi).Emergency()
	return w.lmsSees(ctx, issi, func(r lms.Report) bool { return r.Emergency })
}

// lmsSees waits for a Report with the radio's position.
func (w *world) lmsSees(ctx context.Context, issi idmap.ISSI, wanted func(lms.Report) bool) (result string, _ error) {
	err := await(ctx, "a Report at the LMS", func() bool {
		for len(w.reports) > 0 {
			if r := <-w.reports; r.Target == w.id(issi) && r.Located && wanted(r) {
				result = fmt.Sprintf("the LMS has %s at %s", r.Target, describe(r.Position))
				return true
			}
		}
		return false
	})
	return result, err
}

// radioHolds waits until a radio has that many triggers.
func (w *world) radioHolds(ctx context.Context, issi idmap.ISSI, count int) (string, error) {
	var names []string
	err := await(ctx, "the radio's triggers to change", func() bool {
		names = nil
		for _, t := range w.fleet.Radio(issi).State().Triggers {
			names = append(names, fmt.Sprint(t.Reason, " ", t.Value))
		}
		return len(names) == count
	})
	return "the radio holds " + list(names), err
}

func list(triggers []string) string {
	if len(triggers) == 0 {
		return "no triggers"
	}
	return "these triggers: " + strings.Join(triggers, ", ")
}
