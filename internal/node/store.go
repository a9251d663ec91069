package node

import (
	"context"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/node/config"
	"github.com/tetra-iwf/tetra-iwf/internal/state/store"
)

func (n *Node) openStore(ctx context.Context, c *config.Config) (err error) {
	if n.store, err = store.Open(ctx, c.StoreConfig(), n.logs.Log); err != nil {
		return err
	}
	n.onClose(func(context.Context) error { return n.store.Close() })
	n.Directory, err = idmap.Open(ctx, n.store)
	return err
}
