package main

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
)

func newHoldCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "hold NAME --from TIME --to TIME", Short: "Keep some history for an incident, beyond history.keep and any erasure", Args: cobra.ExactArgs(1),
		Long:    "Keep some history for an incident, beyond history.keep and any erasure, until the hold is released.\n\n" + timeHelp,
		Example: `  iwf history hold INC-0412 --from "2026-03-01 14:00" --to "2026-03-01 18:00" --user 2001 --user 2002`,
	}
	var when period
	when.addFlags(cmd.Flags())
	users := cmd.Flags().StringArray("user", nil, "hold only this `MC_ID_OR_ISSI`; give it once for each (default everyone)")
	reason := cmd.Flags().String("reason", "", "why, as `TEXT` for the list of holds")
	return remote(cmd, func(ctx context.Context, c invocation, args []string) (err error) {
		hold := &iwfv1.Hold{Name: args[0], Users: *users, Reason: *reason}
		if hold.FromTime, hold.ToTime, err = when.parse(); err != nil {
			return err
		}
		if hold.FromTime == nil || hold.ToTime == nil {
			return errors.New("a hold needs --from and --to, which may be in the future")
		}
		if hold, err = c.PlaceHold(ctx, &iwfv1.PlaceHoldRequest{Hold: hold}); err == nil {
			c.out.Holds(hold)
		}
		return err
	})
}

func newHoldsCommand() *cobra.Command {
	return remote(&cobra.Command{Use: "holds", Short: "List the holds", Args: cobra.NoArgs}, func(ctx context.Context, c invocation, _ []string) error {
		list, err := c.ListHolds(ctx, &iwfv1.ListHoldsRequest{})
		if err == nil {
			c.out.Holds(list.GetHolds()...)
		}
		return err
	})
}

func newReleaseCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "release NAME", Short: "End a hold. What is older than history.keep then goes for good", Args: cobra.ExactArgs(1)}
	return remote(cmd, func(ctx context.Context, c invocation, args []string) error {
		hold, err := c.ReleaseHold(ctx, &iwfv1.ReleaseHoldRequest{Name: args[0]})
		if err == nil {
			c.out.Holds(hold)
		}
		return err
	})
}

func newEraseCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "erase MC_ID_OR_ISSI", Short: "Remove all that is kept about where a user has been", Args: cobra.ExactArgs(1),
		Long: `Remove a user's positions from the history, the last positions, the queues, the closed emergencies
and the files' free pages, on all nodes. It cannot be undone. An ISSI stands for the user who has it now.

What is on hold stays, and so does the position of an open emergency; the command then fails, and says so.
The mapping and the subscriptions stay too, so the next report is kept like any other.`,
	}
	return remote(cmd, func(ctx context.Context, c invocation, args []string) error {
		erased, err := c.EraseUser(ctx, &iwfv1.EraseUserRequest{User: args[0]})
		if err != nil {
			return err
		}
		c.out.Erased(args[0], erased)
		var left []string
		if holds := erased.GetHolds(); len(holds) > 0 {
			left = append(left, "release the hold "+strings.Join(holds, " and "))
		}
		if open := erased.GetOpenEmergencies(); len(open) > 0 {
			left = append(left, "close the emergency "+strings.Join(open, " and "))
		}
		if left != nil {
			return fmt.Errorf("some positions stay: to be rid of them, %s, and erase again", strings.Join(left, ", "))
		}
		return nil
	})
}
