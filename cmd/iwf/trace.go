package main

import (
	"cmp"
	"context"
	"strings"

	"github.com/spf13/cobra"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/internal/cli/client"
)

func newTraceCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "trace MC_ID_OR_ISSI", Short: "Show one user's messages on both sides, decoded, as they pass"}
	all := cmd.Flags().Bool("all", false, "in place of a user: everyone, also radios with no mapping and unknown senders")
	cmd.Args = func(cmd *cobra.Command, args []string) error {
		if *all {
			return cobra.NoArgs(cmd, args)
		}
		return cobra.ExactArgs(1)(cmd, args)
	}
	brief := cmd.Flags().Bool("brief", false, "one line a message")
	return remote(cmd, func(ctx context.Context, c invocation, args []string) error {
		user := strings.Join(args, "")
		stream, err := c.TraceMessages(ctx, &iwfv1.TraceMessagesRequest{User: user, Everyone: *all})
		if err != nil {
			return err
		}
		return client.Follow(ctx, stream, func(r *iwfv1.TraceMessagesResponse) error {
			if r.GetEvent() == nil {
				c.notes.Line("tracing " + cmp.Or(user, "everyone") + "; Ctrl-C ends it")
			} else {
				c.out.TraceEvent(r.GetEvent(), *brief)
			}
			return c.out.Flush()
		})
	})
}
