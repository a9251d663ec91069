//go:build !slim

package node

import (
	"context"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/internal/node/config"
	"github.com/tetra-iwf/tetra-iwf/internal/state/cluster"
	"github.com/tetra-iwf/tetra-iwf/internal/state/store"
)

// onRedis is a node's part in the cluster of all that share its Redis.
type onRedis struct {
	node  *Node
	redis *store.Redis
	*cluster.Node
}

// joinCluster returns nil on the embedded store.
func (n *Node) joinCluster(c *config.Config) member {
	redis := store.RedisOf(n.store)
	if redis == nil {
		return nil
	}
	return onRedis{n, redis, cluster.New(redis, cluster.Config(c.Cluster), n.logs.Log)}
}

func (m onRedis) start(ctx context.Context) error {
	return m.Start(ctx, cluster.Parts{Gateway: m.node.Gateway, Air: m.node.router, Tap: &m.node.Tap})
}

func (m onRedis) reloadTLS(c *config.Config) error { return m.redis.ReloadTLS(c.StoreConfig()) }

func (m onRedis) describe() (nodes []*iwfv1.NodeStatus) {
	for _, node := range m.Nodes() {
		nodes = append(nodes, &iwfv1.NodeStatus{Name: node.Name, Partitions: uint32(node.Partitions), Self: node.Self})
	}
	return nodes
}
