package main

import (
	"context"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

func newSubscriptionsCommand() *cobra.Command {
	return commandGroup("subscriptions", "See who tracks whom, and track users yourself",
		newSubscriptionsListCommand(), newSubscriptionsCreateCommand(), newSubscriptionsCancelCommand())
}

func newSubscriptionsListCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "list [MC_ID_OR_ISSI]", Short: "List subscriptions", Args: cobra.MaximumNArgs(1)}
	request := &iwfv1.ListSubscriptionsRequest{PageSize: listPage}
	cmd.Flags().StringVar(&request.Sink, "peer", "", "only those of one peer, or of tetra or operator")
	return remote(cmd, func(ctx context.Context, c invocation, args []string) error {
		request.User = strings.Join(args, "")
		for {
			page, err := c.ListSubscriptions(ctx, request)
			if err != nil {
				return err
			}
			c.out.Subscriptions(page.GetSubscriptions(), request.PageToken == "")
			request.PageToken = page.GetNextPageToken()
			if err := c.out.Flush(); err != nil {
				return err
			}
			if request.PageToken == "" {
				return nil
			}
		}
	})
}

func newSubscriptionsCreateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "create MC_ID_OR_ISSI", Short: "Have a user tracked; iwf positions and the console show the result", Args: cobra.ExactArgs(1),
		Example: "  iwf subscriptions create 2001 --every 30s --exit 51.5007,-0.1246,500 --for 2h",
	}
	flags := cmd.Flags()
	every := flags.Duration("every", 0, "report at this interval")
	distance := flags.Uint32("distance", 0, "report after this many `METRES`")
	events := flags.StringSlice("on", nil, "report on these `EVENTS`: cell-change, power-on, log-on, talk, emergency")
	enter := flags.StringArray("enter", nil, "report on entering the circle `LAT,LON,METRES`")
	exit := flags.StringArray("exit", nil, "report on leaving the circle `LAT,LON,METRES`")
	details := flags.StringSlice("details", nil, "also ask for altitude, velocity or accuracy")
	minInterval := flags.Duration("min-interval", 0, "the least time between reports")
	lasts := flags.Duration("for", 0, "end it after this time")
	cmd.MarkFlagsOneRequired("every", "distance", "on", "enter", "exit")
	return remote(cmd, func(ctx context.Context, c invocation, args []string) error {
		s := &iwfv1.Subscription{McId: args[0], Details: *details, MinInterval: durationpb.New(*minInterval)}
		add := func(kind string, value uint32, area *iwfv1.Area) {
			s.Criteria = append(s.Criteria, &iwfv1.Criterion{Id: strconv.Itoa(len(s.Criteria) + 1), Kind: kind, Value: value, Area: area})
		}
		if flags.Changed("every") {
			if *every < time.Second || every.Seconds() > math.MaxUint32 {
				return errors.New("--every: must be 1s or more")
			}
			add("interval", uint32(every.Seconds()), nil)
		}
		if flags.Changed("distance") {
			add("distance", *distance, nil)
		}
		for _, event := range *events {
			add(event, 0, nil)
		}
		for i, text := range append(*enter, *exit...) {
			kind := "exit"
			if i < len(*enter) {
				kind = "enter"
			}
			area, err := parseCircle(text)
			if err != nil {
				return fmt.Errorf("--%s: %w", kind, err)
			}
			add(kind, 0, area)
		}
		if flags.Changed("for") {
			s.ExpireTime = timestamppb.New(time.Now().Add(*lasts))
		}
		created, err := c.CreateSubscription(ctx, &iwfv1.CreateSubscriptionRequest{Subscription: s})
		if err == nil {
			c.out.Subscriptions([]*iwfv1.Subscription{created}, true)
		}
		return err
	})
}

func parseCircle(text string) (*iwfv1.Area, error) {
	area := &iwfv1.Area{Center: new(iwfv1.Point)}
	numbers := strings.NewReader(strings.ReplaceAll(text, " ", ""))
	if _, err := fmt.Fscanf(numbers, "%g,%g,%g\n", &area.Center.Latitude, &area.Center.Longitude, &area.RadiusM); err != nil {
		return nil, fmt.Errorf("%q is not LAT,LON,METRES", text)
	}
	return area, nil
}

func newSubscriptionsCancelCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "cancel MC_ID_OR_ISSI", Short: "End your subscription or, as an admin, another's", Args: cobra.ExactArgs(1)}
	whose := new(iwfv1.Watcher)
	cmd.Flags().StringVar(&whose.Sink, "peer", iwf.OperatorSink, "another watcher's peer, as the list shows it")
	cmd.Flags().StringVar(&whose.Id, "requester", "", "another watcher's requester, as the list shows it")
	return remote(cmd, func(ctx context.Context, c invocation, args []string) error {
		request := &iwfv1.CancelSubscriptionRequest{User: args[0]}
		if whose.Sink != iwf.OperatorSink || whose.Id != "" {
			request.Watcher = whose
		}
		s, err := c.CancelSubscription(ctx, request)
		if err == nil {
			c.out.Message(s, func() { c.out.Line("cancelled the subscription on " + s.GetMcId()) })
		}
		return err
	})
}
