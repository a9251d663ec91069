package fleet

import (
	"fmt"
	"math"
	"math/rand/v2"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/lip"
)

// The make-up of a mixed fleet. The first is the plainest, as it is the one that people try first.
var mixture = []Radio{
	{Name: "patrol", Speed: 45, Roam: 2500, Behaviour: Behaviour{KeepsBacklog: true}},
	{Name: "ambulance", Speed: 60, Roam: 3000, Protocol: LRRP},
	{Name: "engine", Speed: 40, Roam: 2000, Behaviour: Behaviour{WantsAck: true}},
	{Name: "medic", Speed: 50, Roam: 2500, Protocol: LRRPTL, Behaviour: Behaviour{WantsAck: true}},
	{Name: "warden", Speed: 5, Roam: 500, Behaviour: Behaviour{Dimetra: true},
		Programmed: []Trigger{{Reason: lip.ReasonInterval, Value: 120}}},
	{Name: "cycle", Speed: 18, Roam: 1500, Behaviour: Behaviour{RefusesTriggers: true}},
	{Name: "officer", Speed: 5, Roam: 600, Behaviour: Behaviour{Forgets: true},
		Programmed: []Trigger{{Reason: lip.ReasonPowerOn}}},
	{Name: "rescue", Speed: 35, Roam: 2000, Programmed: []Trigger{{Reason: lip.ReasonPTT}}},
}

// Mixed returns n radios of every protocol with ISSIs from first on, on foot and
// in vehicles round center. The larger the fleet, the wider it is spread.
func Mixed(n int, first idmap.ISSI, center geo.Point, seed uint64) []Radio {
	luck := rand.New(rand.NewPCG(seed, uint64(first)))
	spread := min(1500+300*math.Sqrt(float64(n)), 100_000)
	radios := make([]Radio, n)
	for i := range radios {
		r := mixture[i%len(mixture)]
		r.ISSI, r.Name = first+idmap.ISSI(i), fmt.Sprintf("%s-%d", r.Name, i/len(mixture)+1)
		r.Position, r.Altitude = scatter(center, spread, luck), float64(30+luck.IntN(40))
		r.Speed, r.Accuracy = r.Speed*(0.8+0.4*luck.Float64()), float64(4+luck.IntN(12))
		radios[i] = r
	}
	return radios
}
