package node

import (
	"context"

	"github.com/tetra-iwf/tetra-iwf/internal/node/config"
)

// setPolicy gives the core the rules, and the statuses that turn tracking off and on.
func (n *Node) setPolicy(ctx context.Context, c *config.Config) error {
	n.Gateway.SetTrackingStatuses(c.TETRA.Radio.TrackingStatuses())
	return n.Gateway.SetPolicy(ctx, c.Policy)
}
