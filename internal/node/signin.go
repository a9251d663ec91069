package node

import (
	"context"
	"slices"

	"github.com/tetra-iwf/tetra-iwf/internal/node/config"
)

// watchSignIn runs with no provider too, as a reload may bring one.
func (n *Node) watchSignIn(context.Context, *config.Config) error {
	n.onClose(n.background("sign-in", func(ctx context.Context) error { return n.guard.WatchProvider(ctx, n.logs.Log) }))
	return nil
}

// withSignIn adds an outage of the sign-in provider to the status's warnings.
func (n *Node) withSignIn(warnings []string) []string {
	if err := n.guard.ProviderError(); err != nil {
		return append(slices.Clip(warnings), "auth.oidc.issuer: nobody can sign in at the provider: "+err.Error())
	}
	return warnings
}
