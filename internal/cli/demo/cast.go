package demo

import (
	"strings"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/fleet"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/lms"
)

// The ISSIs with a part to play. The radios are the first of a mixed fleet.
const (
	dispatcher idmap.ISSI = 1001
	commander  idmap.ISSI = 1101 // the first MC user
	gateway    idmap.ISSI = 1999

	patrol    idmap.ISSI = 2001
	ambulance idmap.ISSI = 2002
	engine    idmap.ISSI = 2003
	medic     idmap.ISSI = 2004
	warden    idmap.ISSI = 2005
	cycle     idmap.ISSI = 2006
	officer   idmap.ISSI = 2007
	rescue    idmap.ISSI = 2008
)

const seed = 1

var center = geo.Point{Lat: 52.52, Lon: 13.405}

// users are the call signs of the MC users.
var users = []string{"commander-1", "paramedic-1", "paramedic-2", "hazmat-1"}

func userID(name string) string { return "sip:" + name + "@mc.example.org" }

func radioID(r fleet.Radio) string { return "sip:" + r.Name + "@tetra.example.org" }

// mixedFleet returns n radios. Two have a poor fix, as between tall buildings.
func mixedFleet(n int) []fleet.Radio {
	all := fleet.Mixed(n, patrol, center, seed)
	for i, r := range all {
		if r.ISSI == medic || r.ISSI == warden {
			all[i].Accuracy = 190
		}
	}
	return all
}

// displayName turns the call sign engine-1 into Engine 1.
func displayName(callSign string) string {
	return strings.ToUpper(callSign[:1]) + strings.ReplaceAll(callSign[1:], "-", " ")
}

func mcUsers() (all []lms.User) {
	for i, name := range users {
		bearing := float64(45 + 90*i)
		all = append(all, lms.User{ID: userID(name), Position: center.Move(bearing, 1800), Speed: 90, Heading: bearing})
	}
	return all
}

func mappings(radios []fleet.Radio) (all []idmap.Mapping) {
	for i, name := range users {
		all = append(all, idmap.Mapping{MCID: userID(name), ISSI: commander + idmap.ISSI(i), Home: idmap.HomeMC, Name: displayName(name)})
	}
	for _, r := range radios {
		all = append(all, idmap.Mapping{MCID: radioID(r), ISSI: r.ISSI, Home: idmap.HomeTETRA, Profile: r.Profile(), Name: displayName(r.Name)})
	}
	return all
}
