package demo

import (
	"context"
	"fmt"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/lip"
)

// The steps in which a TETRA dispatcher learns where an MC user is.

// naming returns the element that names a user: over PEI, all goes to and from the gateway's one ISSI.
func naming(user idmap.ISSI) lip.Element {
	return lip.Terminal{Type: lip.AddressSSI, SSI: uint32(user)}
}

func idOf(user idmap.ISSI) string { return userID(users[user-commander]) }

func (w *world) dispatch(p lip.PDU) error { return w.fleet.Dispatcher(dispatcher).SendLIP(gateway, p) }

func (w *world) locateUser(ctx context.Context, user idmap.ISSI) (string, error) {
	if err := w.dispatch(&lip.ImmediateRequest{ReportType: lip.ReportLongTimeOfPosition, Elements: lip.Elements{naming(user)}}); err != nil {
		return "", err
	}
	return w.dispatcherSees(ctx, user)
}

func (w *world) trackUser(ctx context.Context, user idmap.ISSI) (string, error) {
	distance, _ := lip.MaxDistanceOf(100)
	trigger := lip.Trigger{Type: lip.ReasonDistance, Recurring: true, Distance: distance}
	if err := w.dispatch(&lip.AddTriggersRequest{
		WantAck: true, ReportType: lip.ReportLongTimeOfPosition, Elements: lip.Elements{naming(user), trigger},
	}); err != nil {
		return "", err
	}
	return w.polled(ctx, user, true)
}

func (w *world) releaseUser(ctx context.Context, user idmap.ISSI) (string, error) {
	if err := w.dispatch(&lip.RemoveTriggersRequest{WantAck: true, Elements: lip.Elements{naming(user), lip.Removal{All: true}}}); err != nil {
		return "", err
	}
	return w.polled(ctx, user, false)
}

func (w *world) userTalks(ctx context.Context, user idmap.ISSI) (string, error) {
	if err := accepted(w.lms.Talk(ctx, idOf(user), "")); err != nil {
		return "", err
	}
	return w.dispatcherSees(ctx, user)
}

// dispatcherSees waits for a LIP report with the user's position.
func (w *world) dispatcherSees(ctx context.Context, user idmap.ISSI) (result string, _ error) {
	err := await(ctx, "a LIP report at the dispatcher", func() bool {
		for _, m := range w.fleet.Dispatcher(dispatcher).Received() {
			report, ok := m.LIP.(lip.Report)
			if !ok {
				continue
			}
			long := report.Long()
			named, _ := lip.Find[lip.Terminal](long.Elements)
			if position, located := report.Position(); located && idmap.ISSI(named.SSI) == user {
				result = fmt.Sprintf("the dispatcher has ISSI %d at %s (%v)", user, describe(position), long.Reason)
			}
		}
		return result != ""
	})
	return result, err
}

// polled waits until the gateway polls the user, or no longer does.
func (w *world) polled(ctx context.Context, user idmap.ISSI, want bool) (result string, _ error) {
	err := await(ctx, "polling to start or stop", func() bool {
		state, err := w.node.Gateway.Inspect(ctx, user)
		result = "the gateway no longer asks the LMS"
		if state.Polled {
			result = fmt.Sprintf("the gateway asks the LMS every %v, and measures the distance itself", state.Period)
		}
		return err == nil && state.Polled == want
	})
	return result, err
}
