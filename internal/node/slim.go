//go:build slim

package node

import "github.com/tetra-iwf/tetra-iwf/internal/node/config"

// joinCluster has none to join: the store of a slim build refuses a Redis URL.
func (*Node) joinCluster(*config.Config) member { return nil }
