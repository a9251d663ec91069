package demo

import (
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

func mcUsers() (all []lms.User) {
	for i, name := range users {
		bearing := float64(45 + 90*i)
		all = append(all, lms.User{ID: userID(name), Position: center.Move(bearing, 1800), Speed: 90, Heading: bearing})
	}
	return all
}

func mappings(radios []fleet.Radio) (all []idmap.Mapping) {
	for i, name := range users {
		all = append(all, idmap.Mapping{MCID: userID(name), ISSI: commander + idmap.ISSI(i), Home: idmap.HomeMC, Name: name})
	}
	for _, r := range radios {
		all = append(all, idmap.Mapping{MCID: radioID(r), ISSI: r.ISSI, Home: idmap.HomeTETRA, Profile: r.Profile(), Name: r.Name})
	}
	return all
}
