package main

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/internal/cli/client"
	"github.com/tetra-iwf/tetra-iwf/internal/cli/display"
)

// gatherTime is how long members' answers are gathered, so that they are written in order and line up.
const gatherTime = time.Second

func newLocateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "locate MC_ID_OR_ISSI", Short: "Ask where a radio, an MC user or everyone in a group is now", Args: cobra.ExactArgs(1),
		Long: `Ask where a radio or an MC user is now. Given the ID, GSSI or name of a group or an alias,
ask each member, and write a line for each. It fails if anyone gives no position.`,
	}
	refresh := cmd.Flags().Bool("refresh", false, "ask even if the gateway has a recent position")
	return remote(cmd, func(ctx context.Context, c invocation, args []string) error {
		l, err := c.Locate(ctx, &iwfv1.LocateRequest{User: args[0], Refresh: *refresh})
		if status.Code(err) == codes.FailedPrecondition {
			return locateGroup(ctx, c, &iwfv1.LocateGroupRequest{NameOrId: args[0], Refresh: *refresh})
		}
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

// locateGroup does not let a silent radio hold back the positions of the others.
func locateGroup(ctx context.Context, c invocation, request *iwfv1.LocateGroupRequest) error {
	stream, err := c.LocateGroup(ctx, request)
	if err != nil {
		return err
	}
	answers, ended := make(chan *iwfv1.LocateGroupResponse), make(chan error)
	go func() {
		ended <- client.Each(stream, func(answer *iwfv1.LocateGroupResponse) error {
			answers <- answer
			return nil
		})
	}()
	var gathered []*iwfv1.LocateGroupResponse
	written, missing := 0, 0
	write := func() {
		slices.SortFunc(gathered, func(a, b *iwfv1.LocateGroupResponse) int {
			return cmp.Compare(a.GetLocation().GetIssi(), b.GetLocation().GetIssi())
		})
		c.out.MemberLocations(gathered, written == 0)
		_ = c.out.Flush() // the last one returns it too
		written, gathered = written+len(gathered), nil
	}
	ticker := time.NewTicker(gatherTime)
	defer ticker.Stop()
	for {
		select {
		case answer := <-answers:
			gathered = append(gathered, answer)
			if answer.GetLocation().Latitude == nil {
				missing++
			}
		case <-ticker.C:
			write()
		case err := <-ended:
			write()
			if err == nil && missing > 0 {
				err = fmt.Errorf("no position for %d of %d members", missing, written)
			}
			return err
		}
	}
}
