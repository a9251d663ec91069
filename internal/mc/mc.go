// Package mc is the MC side as a node sees it: the peers of package peering,
// with every binding that can reach them.
package mc

import "github.com/tetra-iwf/tetra-iwf/internal/mc/sipmc"

type (
	// Config is the mc block of the configuration file.
	Config = sipmc.Config
	// Peers are the gateway's MC cores.
	Peers = sipmc.Adapter
)

// New and Check are those of the one binding.
var (
	New   = sipmc.New
	Check = sipmc.Check
)
