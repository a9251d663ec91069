package fleet

import (
	"slices"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
)

// Attach makes these radios the members of a group. A message to its GSSI is one on the air, and
// each of them takes it as its own. That a radio answers a request to its group is an
// assumption: TS 100 392-18-1 says so only of temporary control (5.3.24).
func (f *Fleet) Attach(gssi idmap.ISSI, radios ...idmap.ISSI) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.groups == nil {
		f.groups = map[idmap.ISSI][]idmap.ISSI{}
	}
	f.groups[gssi] = slices.Clone(radios)
}

func (f *Fleet) sendToGroup(m sds.Message, members []idmap.ISSI) {
	f.strays.Downlink++
	for _, issi := range members {
		if u := f.units[issi]; u != nil {
			u.carry(func() { u.receive(m) })
		}
	}
}
