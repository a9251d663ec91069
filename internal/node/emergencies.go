package node

import (
	"context"
	"slices"

	"github.com/tetra-iwf/tetra-iwf/internal/node/config"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/webhook"
	"github.com/tetra-iwf/tetra-iwf/internal/state/journal"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// openJournal returns nil if it fails: a gateway with no journal loses less than no gateway.
func (n *Node) openJournal(c *config.Config) iwf.Journal {
	folder, store := c.Journal()
	file, err := journal.Open(folder, store, n.logs.Log)
	if err != nil {
		n.startWarnings = append(n.startWarnings, c.WithoutJournal(err))
		return nil
	}
	n.onClose(func(context.Context) error { return file.Close() })
	return file
}

func (n *Node) setFallback(c *config.Config) {
	if hook := c.Webhook(); hook != nil {
		n.Gateway.SetSink(webhook.Name, hook, iwf.SinkOptions{})
	} else if !slices.Contains(c.Sinks(), webhook.Name) { // a peer may have that name
		n.Gateway.RemoveSink(webhook.Name)
	}
	n.Gateway.SetFallback(c.Emergencies.Fallback.Watchers())
}
