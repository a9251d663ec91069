// Package network simulates the TETRA network's end of each bearer: a radio on
// a PEI port, packet data, a Brew server and a link connector. Each gives what
// the gateway sends to a Fleet, and has an Uplink method for what the fleet sends.
package network

import (
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
)

// backlog is how much may wait for a gateway that does not read. More is lost, as on a real line.
const backlog = 4096

// Fleet is the terminals.
type Fleet interface {
	// Send must not block, and must not keep m.Data.
	Send(m sds.Message)
	Reachable(issi idmap.ISSI) bool
}

// Uplink takes a message from a terminal. It does not block, or keep m.Data.
type Uplink func(m sds.Message)

// All returns an Uplink that gives each message to all of uplinks.
func All(uplinks ...Uplink) Uplink {
	return func(m sds.Message) {
		for _, uplink := range uplinks {
			uplink(m)
		}
	}
}

// offer queues v unless the queue is full.
func offer[T []byte | [][]byte](queue chan<- T, v T) {
	select {
	case queue <- v:
	default:
	}
}
