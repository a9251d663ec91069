package model

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/fleet"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/radio"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

const (
	companyID   = "sip:company@mc.example.org"
	companyGSSI = 107
	// offStatus turns a radio's tracking off.
	offStatus = 40000
)

// A company of 16 radios is asked where it is, on a bearer with the rate of a PEI.
func TestOneMessageToAGroup(t *testing.T) {
	const size = 16
	deny := func(r *rig) {
		testenv.Must(r, r.gateway.SetPolicy(r.Context(), iwf.Policy{{Effect: "deny", Targets: []string{"2001"}}, {Effect: "allow"}}))
	}
	turnOff := func(r *rig) {
		r.gateway.SetTrackingStatuses([]uint16{offStatus}, []uint16{offStatus + 1})
		r.radio().SendStatus(offStatus)
	}
	otherProfile := func(r *rig) {
		testenv.Value(r.directory.Update(r.Context(), idmap.Mapping{MCID: idOf(firstISSI), ISSI: firstISSI, Profile: "lip"}, ""))
	}
	detach := func(r *rig) {
		r.fleet.Attach(companyGSSI, 2001, 2002, 2003, 2004, 2005, 2006, 2007, 2008, 2009, 2010, 2011, 2012, 2013)
	}
	for _, c := range []struct {
		name          string
		maxGroup      int
		rate          float64
		before        func(*rig)
		sent, located int
	}{
		{"the profile does not allow it", 0, 4, nil, size, size},
		{"the profile allows it", size, 4, nil, 1, size},
		{"more radios than it allows", size - 1, 4, nil, size, size},
		{"the answers do not fit the rate", size, 3, nil, size, size},
		{"one radio has another profile", size, 4, otherProfile, size, size},
		{"three radios are not attached", size, 4, detach, 1 + 3, size},
		{"policy denies one", size, 4, deny, size - 1, size - 1},
		{"one has turned tracking off", size, 4, turnOff, size - 1, size - 1},
	} {
		t.Run(c.name, func(t *testing.T) {
			profiles := map[string]radio.Profile{"crew": {MaxGroup: c.maxGroup}}
			simulate(t, setup{radios: make([]fleet.Radio, size), profile: "crew", drivers: radio.Config{Profiles: profiles}, rate: c.rate}, func(r *rig) {
				var all []idmap.ISSI
				for _, spec := range r.radios {
					all = append(all, spec.ISSI)
				}
				r.fleet.Attach(companyGSSI, all...)
				testenv.Must(r, r.gateway.SetGroups(r.Context(), iwf.Group{ID: companyID, GSSI: companyGSSI, Members: []string{fmt.Sprint("2001-", 2000+size)}}))
				if c.before != nil {
					c.before(r)
				}
				r.wait(time.Minute)
				before, began := r.fleet.Counts(), r.now()
				testenv.Value(r.gateway.Request(r.Context(), iwf.Request{Watcher: watcher("dispatcher"), Targets: []string{companyID}}))
				r.wait(time.Minute)

				after, notes := r.fleet.Counts(), r.told("dispatcher")
				sent, answers := after.Downlink-before.Downlink, after.Uplink-before.Uplink
				if sent != c.sent || answers != c.located || len(notes) != c.located || slices.ContainsFunc(notes, func(n note) bool { return !n.Report.Located }) {
					r.Fatalf("%d SDS brought %d answers and %d notifications, want %d and %d", sent, answers, len(notes), c.sent, c.located)
				}
				r.Logf("figures: %d sent, %d answers, the last after %v", sent, answers, notes[len(notes)-1].at-began)
			})
		})
	}
}
