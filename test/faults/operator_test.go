package faults

import (
	"context"
	"encoding/json"
	"errors"
	"math"
	"net/http"
	"strings"
	"syscall"
	"time"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/internal/cli/client"
	"github.com/tetra-iwf/tetra-iwf/test/internal/rig"
)

// takeFallback is the webhook.
func (w *world) takeFallback(_ http.ResponseWriter, r *http.Request) {
	var m struct{ Latitude, Longitude float64 }
	// A node that is killed leaves its request unfinished, and the next owner sends it again.
	if err := json.NewDecoder(r.Body).Decode(&m); err == nil {
		w.record(func(h *history) {
			h.fallbacks = append(h.fallbacks, placeOf(geo.Point{Lat: m.Latitude, Lon: m.Longitude}))
		})
	}
}

// readRegister records the emergencies that a node lists.
func (w *world) readRegister(n *node) {
	w.t.Helper()
	var list *iwfv1.EmergencyList
	rig.Eventually(w.t, "the register", func() bool {
		return n.call(func(ctx context.Context, c *client.Client) (err error) {
			list, err = c.ListEmergencies(ctx, &iwfv1.ListEmergenciesRequest{})
			if list.GetIncomplete() {
				return errors.New("a node did not answer")
			}
			return err
		}) == nil
	})
	var register []entry
	for _, e := range list.GetEmergencies() {
		found := entry{
			radio: int(e.GetIssi()) - firstISSI, user: e.GetMcId(), reports: int(e.GetReports()), open: e.GetOpen(), delivered: e.GetDelivered(),
			began: e.GetStartTime().AsTime().Sub(w.started), latest: e.GetLatestTime().AsTime().Sub(w.started),
		}
		for _, a := range e.GetAccepted() {
			found.fellBack = found.fellBack || a.GetFallback()
		}
		register = append(register, found)
	}
	w.record(func(h *history) { h.register = register })
}

// deny has every node keep some users from the LMS, until lift is called. All nodes must run at both
// times. underWay is the longest that a report which was sent before can take to arrive.
func (w *world) deny(nodes []*node, underWay time.Duration, users ...int) (lift func()) {
	w.t.Helper()
	d := denial{begun: w.now(), lifted: math.MaxInt64, gone: math.MaxInt64}
	for _, user := range users {
		d.users = append(d.users, userOf(user))
	}
	w.reload(nodes, d.users)
	d.inForce = w.now()
	d.drained = d.inForce + underWay
	w.record(func(h *history) { h.denials = append(h.denials, d) })
	return func() {
		w.record(func(h *history) { h.denials[len(h.denials)-1].lifted = w.now() })
		w.reload(nodes, nil)
		w.record(func(h *history) { h.denials[len(h.denials)-1].gone = w.now() })
	}
}

func (w *world) reload(nodes []*node, denied []string) {
	w.t.Helper()
	for _, n := range nodes {
		reloads := func() int {
			return strings.Count(n.Log(), "msg=reloaded\n") + strings.Count(n.Log(), `msg="reloaded in part"`)
		}
		before := reloads()
		n.denied = denied
		n.Configure(n.config(n.store, n.lms))
		n.Signal(syscall.SIGHUP)
		rig.Eventually(w.t, n.name+" to reload", func() bool { return reloads() > before })
	}
}
