package node

import (
	"cmp"
	"context"
	"strings"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/internal/node/config"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/feed"
)

// buildFeeds comes before the core starts, which gives each feed the events that were stored for it.
func (n *Node) buildFeeds(_ context.Context, c *config.Config) error {
	n.feeds = feed.New(n.Gateway, n.Directory, n.logs.Log, n.logs.Audit)
	n.onClose(func(context.Context) error { n.feeds.Close(); return nil })
	stop, err := n.feeds.Observe()
	if err != nil {
		return err
	}
	n.onClose(func(context.Context) error { return stop() })
	return c.Explain("feeds", n.feeds.Reload(c.Feeds))
}

func (n *Node) runFeeds(_ context.Context, c *config.Config) error {
	const defaultPerRequest = 1000
	n.onClose(n.background("feeds", func(ctx context.Context) error {
		n.feeds.Run(ctx, cmp.Or(c.Gateway.Limits.TargetsPerRequest, defaultPerRequest))
		return nil
	}))
	return nil
}

func (n *Node) describeFeeds() (all []*iwfv1.FeedStatus) {
	for _, f := range n.feeds.Status() {
		all = append(all, &iwfv1.FeedStatus{
			Name: f.Name, Type: f.Type, Address: f.Address, Up: f.Up, LastError: strings.ToValidUTF8(f.LastError, "?"),
			Sent: f.Sent, UnplacedEmergencies: f.Unplaced,
		})
	}
	return all
}
