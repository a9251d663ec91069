package node

import (
	"context"
	"slices"
	"strings"

	"github.com/tetra-iwf/tetra-iwf/internal/mc"
	"github.com/tetra-iwf/tetra-iwf/internal/node/config"
)

func (n *Node) buildMC(_ context.Context, c *config.Config) (err error) {
	if n.mc, err = mc.New(c.MC, n.Gateway, n.Directory, n.logs.Log, n.logs.Audit, &n.Tap); err != nil {
		return c.Explain("mc", err)
	}
	n.onClose(func(context.Context) error { n.mc.Close(); return nil })
	return nil
}

// SIPAddresses returns where the node listens for SIP peers.
func (n *Node) SIPAddresses() []string { return slices.DeleteFunc(n.mc.Addresses(), isHTTP) }

// mcHTTPAddresses returns where it listens for peers in mode http.
func (n *Node) mcHTTPAddresses() []string {
	return slices.DeleteFunc(n.mc.Addresses(), func(address string) bool { return !isHTTP(address) })
}

func isHTTP(address string) bool { return strings.HasPrefix(address, "http") }
