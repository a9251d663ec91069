package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/internal/cli/display"
)

func newLocateCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "locate MC_ID_OR_ISSI", Short: "Ask where a radio or an MC user is now", Args: cobra.ExactArgs(1)}
	refresh := cmd.Flags().Bool("refresh", false, "ask even if the gateway has a recent position")
	return remote(cmd, func(ctx context.Context, c invocation, args []string) error {
		l, err := c.Locate(ctx, &iwfv1.LocateRequest{User: args[0], Refresh: *refresh})
		if err != nil {
			return err
		}
		c.out.Location(l)
		if l.Latitude != nil {
			return nil
		}
		if l.GetEmergency() {
			c.notes.Line("EMERGENCY")
		}
		return fmt.Errorf("no position for %s: %s", l.GetMcId(), display.Cause(l.GetCause()))
	})
}
