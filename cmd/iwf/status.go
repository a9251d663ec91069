package main

import (
	"context"

	"github.com/spf13/cobra"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
)

func newStatusCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "status", Short: "Show the store, bearers, air budget, peers, queues and nodes", Args: cobra.NoArgs}
	return remote(cmd, func(ctx context.Context, c invocation, _ []string) error {
		s, err := c.GetStatus(ctx, &iwfv1.GetStatusRequest{})
		if err == nil {
			c.out.Status(s)
		}
		return err
	})
}
