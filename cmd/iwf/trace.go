package main

import (
	"context"

	"github.com/spf13/cobra"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/internal/cli/client"
)

func newTraceCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "trace MC_ID_OR_ISSI", Short: "Show one user's messages on both sides, decoded, as they pass", Args: cobra.ExactArgs(1)}
	brief := cmd.Flags().Bool("brief", false, "one line a message")
	return remote(cmd, func(ctx context.Context, c invocation, args []string) error {
		stream, err := c.TraceMessages(ctx, &iwfv1.TraceMessagesRequest{User: args[0]})
		if err != nil {
			return err
		}
		return client.Follow(ctx, stream, func(r *iwfv1.TraceMessagesResponse) error {
			if r.GetEvent() == nil {
				c.notes.Line("tracing " + args[0] + "; Ctrl-C ends it")
			} else {
				c.out.TraceEvent(r.GetEvent(), *brief)
			}
			return c.out.Flush()
		})
	})
}
