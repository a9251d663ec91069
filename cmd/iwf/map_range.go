package main

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/idmap"
)

func newMapRangeCommand() *cobra.Command {
	list := &cobra.Command{Use: "list", Short: "List the range rules", Args: cobra.NoArgs}
	remote(list, func(ctx context.Context, c invocation, _ []string) error {
		all, err := c.ListRanges(ctx, &iwfv1.ListRangesRequest{})
		if err == nil {
			c.out.Ranges(all.GetRanges())
		}
		return err
	})
	remove := &cobra.Command{Use: "remove FIRST", Short: "Remove the rule that starts at an ISSI", Args: cobra.ExactArgs(1)}
	remote(remove, func(ctx context.Context, c invocation, args []string) error {
		text, _, _ := strings.Cut(args[0], "-")
		first, err := idmap.ParseISSI(text)
		if err != nil {
			return err
		}
		removed, err := c.DeleteRange(ctx, &iwfv1.DeleteRangeRequest{FirstIssi: uint32(first)})
		if err == nil {
			c.out.RangeChanged("removed", removed)
		}
		return err
	})
	return commandGroup("range", "Map spans of ISSIs by rule; a single mapping overrides one", newMapRangeAddCommand(), list, remove)
}

func newMapRangeAddCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "add FIRST-LAST TEMPLATE", Short: "Add a range rule", Args: cobra.ExactArgs(2),
		Example: "  iwf map range add 2000000-2999999 'sip:{issi}@tetra.example.org'",
	}
	r := new(iwfv1.Range)
	ruleFlags(cmd, &r.Profile, &r.Home, &r.Talker)
	cmd.Flags().StringVar(&r.McdataTemplate, "mcdata-id", "", "a template for the users' IDs in MCData, if they differ")
	cmd.Flags().StringVar(&r.McvideoTemplate, "mcvideo-id", "", "a template for the users' IDs in MCVideo, if they differ")
	return remote(cmd, func(ctx context.Context, c invocation, args []string) error {
		from, to, isSpan := strings.Cut(args[0], "-")
		if !isSpan {
			return fmt.Errorf("%q is not FIRST-LAST", args[0])
		}
		first, errFirst := idmap.ParseISSI(from)
		last, errLast := idmap.ParseISSI(to)
		if err := cmp.Or(errFirst, errLast); err != nil {
			return err
		}
		r.FirstIssi, r.LastIssi, r.Template = uint32(first), uint32(last), args[1]
		added, err := c.CreateRange(ctx, &iwfv1.CreateRangeRequest{Range: r})
		if err == nil {
			c.out.RangeChanged("added", added)
		}
		return err
	})
}
