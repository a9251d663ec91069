package node

import (
	"context"
	"errors"
	"fmt"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/node/config"
	"github.com/tetra-iwf/tetra-iwf/internal/state/store"
)

func (n *Node) openStore(ctx context.Context, c *config.Config) (err error) {
	n.store, err = store.Open(ctx, c.StoreConfig(), n.logs.Log)
	if newest := c.Backups.Newest(); errors.Is(err, store.ErrDamaged) && newest != "" {
		return fmt.Errorf("%w. The newest backup is %s", err, newest)
	} else if err != nil {
		return err
	}
	n.onClose(func(context.Context) error { return n.store.Close() })
	n.Directory, err = idmap.Open(ctx, n.store)
	return err
}
