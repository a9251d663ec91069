package cluster

import (
	"slices"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/tap"
)

// maxTapLetters keeps trace events from crowding out calls and SDS.
const maxTapLetters = 1024

// relay listens here to the users that are watched on other nodes; with no view, to none.
func (n *Node) relay(v *view) {
	if n.parts.Tap == nil {
		return
	}
	wanted := map[idmap.ISSI]bool{}
	if v != nil {
		for id, c := range v.members {
			for _, issi := range c.Watching {
				wanted[issi] = wanted[issi] || id != n.id
			}
		}
	}
	for issi, stop := range n.relays {
		if !wanted[issi] {
			stop()
			delete(n.relays, issi)
		}
	}
	for issi, elsewhere := range wanted {
		if elsewhere && n.relays[issi] == nil {
			n.relays[issi] = n.startRelay(issi)
		}
	}
}

func (n *Node) startRelay(issi idmap.ISSI) (stop func()) {
	events, unlisten := n.parts.Tap.Relay(issi)
	stopping, stopped := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(stopped)
		for {
			select {
			case <-stopping:
				return
			case e := <-events:
				for id, c := range n.view.Load().members {
					// A node that watches everyone gets each event from that relay alone.
					covered := issi != tap.Everyone && slices.Contains(c.Watching, tap.Everyone)
					if id != n.id && !covered && slices.Contains(c.Watching, issi) {
						n.tell(letter{to: id, Event: &e}, maxTapLetters)
					}
				}
			}
		}
	}()
	return func() {
		unlisten()
		close(stopping)
		<-stopped
	}
}
