package node

import (
	"context"

	"github.com/tetra-iwf/tetra-iwf/internal/node/config"
	"github.com/tetra-iwf/tetra-iwf/internal/state/history"
)

// buildHistory makes one without history.keep too, for an erasure must reach what was recorded earlier.
// It comes before run, and so closes after the last report.
func (n *Node) buildHistory(_ context.Context, c *config.Config) (err error) {
	alone := func() bool { return n.cluster == nil || len(n.cluster.describe()) <= 1 }
	if n.history, err = history.Start(history.Options{Config: c.History, Node: n.name, Log: n.logs.Log, Alone: alone}); err != nil {
		return err
	}
	n.onClose(n.history.Close)
	if n.history.On() {
		n.Gateway.SetHistory(n.history)
	}
	return nil
}
