package cluster

import (
	"slices"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/tap"
)

// maxTapEvents keeps trace events from crowding out requests and SDS.
const maxTapEvents = 1024

// relays listens here to the users that are watched on other nodes. One goroutine uses it.
type relays struct {
	*process
	mailbox *mailbox
	stops   map[idmap.ISSI]func()
}

// follow leaves running just those that the members want.
func (r *relays) follow(members map[string]description) {
	if r.parts.Tap == nil {
		return
	}
	wanted := map[idmap.ISSI]bool{}
	for id, d := range members {
		for _, issi := range d.Watching {
			wanted[issi] = wanted[issi] || id != r.id
		}
	}
	for issi, stop := range r.stops {
		if !wanted[issi] {
			stop()
			delete(r.stops, issi)
		}
	}
	for issi, elsewhere := range wanted {
		if elsewhere && r.stops[issi] == nil {
			r.stops[issi] = r.start(issi)
		}
	}
}

func (r *relays) start(issi idmap.ISSI) (stop func()) {
	events, unlisten := r.parts.Tap.Relay(issi)
	stopping, stopped := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(stopped)
		for {
			select {
			case <-stopping:
				return
			case e := <-events:
				for id, c := range r.view.Load().members {
					// A node that watches everyone gets each event from that relay alone.
					covered := issi != tap.Everyone && slices.Contains(c.Watching, tap.Everyone)
					if id != r.id && !covered && slices.Contains(c.Watching, issi) {
						r.mailbox.tell(envelope{to: id, Event: &e}, maxTapEvents)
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
