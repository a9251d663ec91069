package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/types/known/durationpb"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
)

func newRadioCommand() *cobra.Command {
	state := &cobra.Command{
		Use: "state MC_ID_OR_ISSI", Short: "Show its watchers, plan, confirmed triggers, last report and last error", Args: cobra.ExactArgs(1),
	}
	remote(state, func(ctx context.Context, c invocation, args []string) error {
		s, err := c.GetRadioState(ctx, &iwfv1.GetRadioStateRequest{User: args[0]})
		if err == nil {
			c.out.RadioState(s)
		}
		return err
	})
	clearEmergency := &cobra.Command{Use: "clear-emergency MC_ID_OR_ISSI", Short: "End its emergency in the gateway", Args: cobra.ExactArgs(1)}
	remote(clearEmergency, func(ctx context.Context, c invocation, args []string) error {
		done, err := c.ClearEmergency(ctx, &iwfv1.ClearEmergencyRequest{User: args[0]})
		if err == nil {
			c.out.Message(done, func() { c.out.Line(args[0] + " is not in an emergency now") })
		}
		return err
	})
	return commandGroup("radio", "Look into one radio, and control it", state, clearEmergency, newRadioRestrictCommand(),
		newControlCommand("triggers", "Ask it which triggers it holds", iwfv1.Control_CONTROL_READ_TRIGGERS),
		newControlCommand("enable", "Turn its triggered reporting on", iwfv1.Control_CONTROL_ENABLE),
		newControlCommand("disable", "Turn its triggered reporting off, until it is enabled", iwfv1.Control_CONTROL_DISABLE),
		newControlCommand("unrestrict", "Lift temporary control", iwfv1.Control_CONTROL_RESTRICT),
		newControlCommand("backlog", "Fetch the reports that it kept while out of coverage", iwfv1.Control_CONTROL_FETCH_BACKLOG))
}

func newControlCommand(name, short string, control iwfv1.Control) *cobra.Command {
	cmd := &cobra.Command{Use: name + " MC_ID_OR_ISSI", Short: short, Args: cobra.ExactArgs(1)}
	return remote(cmd, func(ctx context.Context, c invocation, args []string) error {
		return c.control(ctx, &iwfv1.ControlRadioRequest{User: args[0], Control: control})
	})
}

func newRadioRestrictCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "restrict MC_ID_OR_ISSI", Short: "Have it report less for a time (temporary control)", Args: cobra.ExactArgs(1)}
	minInterval := cmd.Flags().Duration("min-interval", 0, "the least time between reports")
	factor := cmd.Flags().Float64("factor", 0, "multiply the time between reports by this")
	lasts := cmd.Flags().Duration("for", 0, "lift it after this time")
	cmd.MarkFlagsOneRequired("min-interval", "factor")
	return remote(cmd, func(ctx context.Context, c invocation, args []string) error {
		return c.control(ctx, &iwfv1.ControlRadioRequest{
			User: args[0], Control: iwfv1.Control_CONTROL_RESTRICT,
			Restriction: &iwfv1.Restriction{MinInterval: durationpb.New(*minInterval), Factor: *factor, Duration: durationpb.New(*lasts)},
		})
	})
}

func (c invocation) control(ctx context.Context, request *iwfv1.ControlRadioRequest) error {
	answer, err := c.ControlRadio(ctx, request)
	if err != nil {
		return err
	}
	c.out.ControlAnswer(request.GetControl(), answer)
	if result := answer.GetResult(); result != "ok" && result != "modified" {
		return fmt.Errorf("%s answered: %s", request.GetUser(), result)
	}
	return nil
}
