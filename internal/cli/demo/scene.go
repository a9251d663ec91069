package demo

import (
	"context"
	"slices"
	"time"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/fleet"
	"github.com/tetra-iwf/tetra-iwf/mcx"
)

const (
	// The first radios are followed closely, so that the map moves. The rest report as a real fleet does.
	followed    = 24
	closePeriod = 5
	usualPeriod = 30
	// batch is the number of targets in one Configuration.
	batch = 500
	// mishapAfter leaves time for a first position from every radio that is followed.
	mishapAfter = 8 * time.Second
)

// setScene gives the console something to show: everyone tracked, and two areas watched.
func (w *world) setScene(ctx context.Context) error {
	radios := w.fleet.Radios()
	first := min(followed, len(radios))
	if err := w.trackAll(ctx, radios[:first], closePeriod); err != nil {
		return err
	}
	if err := w.trackAll(ctx, radios[first:], usualPeriod); err != nil {
		return err
	}
	cordon := geo.Area{Center: w.fleet.Radio(engine).State().Position, Radius: 600}
	var district geo.Area
	for _, bearing := range []float64{20, 100, 170, 240, 310} {
		district.Corners = append(district.Corners, center.Move(bearing, 1300))
	}
	for issi, area := range map[idmap.ISSI]*geo.Area{engine: &cordon, patrol: &district} {
		if err := w.subscribe(ctx, []string{w.id(issi)}, periodic(closePeriod),
			mcx.Trigger{Type: mcx.EnterSpecificArea, ID: "in", Area: area}, mcx.Trigger{Type: mcx.ExitSpecificArea, ID: "out", Area: area},
		); err != nil {
			return err
		}
	}
	for i := range users {
		if _, err := w.trackUser(ctx, commander+idmap.ISSI(i)); err != nil {
			return err
		}
		if _, err := w.locateUser(ctx, commander+idmap.ISSI(i)); err != nil {
			return err
		}
	}
	return nil
}

func periodic(seconds uint32) mcx.Trigger {
	return mcx.Trigger{Type: mcx.PeriodicReport, ID: "periodic", Value: seconds}
}

func (w *world) trackAll(ctx context.Context, radios []fleet.Radio, seconds uint32) error {
	for some := range slices.Chunk(radios, batch) {
		var targets []string
		for _, r := range some {
			targets = append(targets, radioID(r))
		}
		if err := w.subscribe(ctx, targets, periodic(seconds)); err != nil {
			return err
		}
	}
	return nil
}

// play has one radio lose its fix and another its coverage, and keeps the emergency going.
func (w *world) play(ctx context.Context) error {
	mishap := time.NewTimer(mishapAfter)
	defer mishap.Stop()
	alarm := time.NewTicker(time.Minute)
	defer alarm.Stop()
	for {
		select {
		case <-mishap.C:
			w.fleet.Radio(officer).SetFix(false)
			w.fleet.Radio(cycle).SetCoverage(false)
		case <-alarm.C:
			w.fleet.Radio(engine).Emergency()
			w.fleet.Dispatcher(dispatcher).Received() // or they would pile up
		case err := <-w.node.Failed():
			return err
		case <-ctx.Done():
			return nil
		}
	}
}
