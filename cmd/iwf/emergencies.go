package main

import (
	"context"
	"errors"
	"time"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/internal/cli/client"
)

const missingEmergencies = "a node does not answer, and its emergencies are missing"

func newEmergenciesCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "emergencies", Short: "Show the register of emergencies, and what became of each", Args: cobra.NoArgs,
		Example: "  iwf emergencies --open\n  iwf emergencies acknowledge 2001\n  iwf emergencies close 2001 --reason \"Crew safe\"",
	}
	since := cmd.Flags().Duration("since", 24*time.Hour, "how far back to go for closed ones")
	open := cmd.Flags().Bool("open", false, "leave out the closed ones")
	follow := cmd.Flags().BoolP("follow", "f", false, "go on to show each change")
	cmd.MarkFlagsMutuallyExclusive("since", "open")
	cmd.AddCommand(newAcknowledgeCommand(), newCloseCommand())
	return remote(cmd, func(ctx context.Context, c invocation, _ []string) error {
		if *open {
			*since = 0
		}
		if *follow {
			return c.followEmergencies(ctx, &iwfv1.WatchEmergenciesRequest{ClosedWithin: durationpb.New(*since)})
		}
		list, err := c.ListEmergencies(ctx, &iwfv1.ListEmergenciesRequest{ClosedWithin: durationpb.New(*since)})
		if err != nil {
			return err
		}
		c.out.Emergencies(list.GetEmergencies(), true)
		if list.GetIncomplete() {
			return errors.New(missingEmergencies)
		}
		return nil
	})
}

func (c invocation) followEmergencies(ctx context.Context, request *iwfv1.WatchEmergenciesRequest) error {
	stream, err := c.WatchEmergencies(ctx, request)
	if err != nil {
		return err
	}
	var last *iwfv1.EmergencyList
	return client.Follow(ctx, stream, func(list *iwfv1.EmergencyList) error {
		if list.GetIncomplete() && !last.GetIncomplete() {
			c.notes.Line("warning: " + missingEmergencies)
		} else if last.GetIncomplete() && !list.GetIncomplete() {
			c.notes.Line("all nodes answer again")
		}
		shown := map[string]*iwfv1.Emergency{}
		for _, e := range last.GetEmergencies() {
			shown[e.GetId()] = e
		}
		var changed []*iwfv1.Emergency
		for _, e := range list.GetEmergencies() {
			if !proto.Equal(e, shown[e.GetId()]) {
				changed = append(changed, e)
			}
		}
		c.out.Emergencies(changed, last == nil)
		last = list
		return c.out.Flush()
	})
}

func newAcknowledgeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "acknowledge ID|MC_ID_OR_ISSI", Aliases: []string{"ack"}, Args: cobra.ExactArgs(1),
		Short: "Record that you are dealing with one. It silences every console, and delivery goes on",
	}
	return remote(cmd, func(ctx context.Context, c invocation, args []string) error {
		e, err := c.AcknowledgeEmergency(ctx, &iwfv1.AcknowledgeEmergencyRequest{Emergency: args[0]})
		if err == nil {
			c.out.Emergencies([]*iwfv1.Emergency{e}, true)
		}
		return err
	})
}

func newCloseCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "close ID|MC_ID_OR_ISSI --reason TEXT", Short: "End one, and the attempts to deliver it", Args: cobra.ExactArgs(1)}
	reason := cmd.Flags().String("reason", "", "why, as `TEXT` for the register")
	return remote(cmd, func(ctx context.Context, c invocation, args []string) error {
		e, err := c.CloseEmergency(ctx, &iwfv1.CloseEmergencyRequest{Emergency: args[0], Reason: *reason})
		if err == nil {
			c.out.Emergencies([]*iwfv1.Emergency{e}, true)
		}
		return err
	})
}
