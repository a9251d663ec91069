package main

import (
	"context"
	"errors"
	"strings"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/types/known/fieldmaskpb"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/cli/client"
)

// listPage is how many entries a list asks for at a time.
const listPage = 5000

func newMapCommand() *cobra.Command {
	return commandGroup("map", "Manage who is who: MC service IDs and their ISSIs",
		newMapAddCommand(), newMapGetCommand(), newMapListCommand(), newMapUpdateCommand(), newMapRemoveCommand(),
		newMapImportCommand(), newMapExportCommand(), newMapWatchCommand(), newMapRangeCommand())
}

// ruleFlags are what a mapping and a range have in common.
func ruleFlags(cmd *cobra.Command, profile, home, talker *string) {
	cmd.Flags().StringVar(profile, "profile", "", "the kind of radio, such as lip, lip-poll or lrrp")
	cmd.Flags().StringVar(home, "home", "", "the side that positions come from: tetra or mc")
	cmd.Flags().StringVar(talker, "talker", "", "share the location while the user talks: on or off")
	_ = cmd.RegisterFlagCompletionFunc("home", cobra.FixedCompletions([]string{"tetra", "mc"}, cobra.ShellCompDirectiveNoFileComp))
	_ = cmd.RegisterFlagCompletionFunc("talker", cobra.FixedCompletions([]string{"on", "off"}, cobra.ShellCompDirectiveNoFileComp))
}

func mappingFlags(cmd *cobra.Command) *iwfv1.Mapping {
	m := new(iwfv1.Mapping)
	ruleFlags(cmd, &m.Profile, &m.Home, &m.Talker)
	cmd.Flags().StringVar(&m.Name, "name", "", "a name for people")
	cmd.Flags().StringVar(&m.Address, "address", "", "the radio's IP address on packet data")
	cmd.Flags().StringVar(&m.McdataId, "mcdata-id", "", "the user's ID in MCData, if it is not the MC ID")
	cmd.Flags().StringVar(&m.McvideoId, "mcvideo-id", "", "the user's ID in MCVideo, if it is not the MC ID")
	return m
}

func newMapAddCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "add MC_ID ISSI", Short: "Add a mapping", Args: cobra.ExactArgs(2),
		Example: `  iwf map add sip:engine-7@tetra.example.org 2001 --name "Engine 7"`,
	}
	m := mappingFlags(cmd)
	return remote(cmd, func(ctx context.Context, c invocation, args []string) error {
		issi, err := idmap.ParseISSI(args[1])
		if err != nil {
			return err
		}
		m.McId, m.Issi = args[0], uint32(issi)
		added, err := c.CreateMapping(ctx, &iwfv1.CreateMappingRequest{Mapping: m})
		if err == nil {
			c.out.Changed("added", added)
		}
		return err
	})
}

func newMapGetCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "get MC_ID_OR_ISSI", Short: "Show a mapping", Args: cobra.ExactArgs(1)}
	return remote(cmd, func(ctx context.Context, c invocation, args []string) error {
		m, err := c.GetMapping(ctx, &iwfv1.GetMappingRequest{User: args[0]})
		if err == nil {
			c.out.Mapping(m)
		}
		return err
	})
}

func newMapListCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "list", Short: "List the single mappings, in order of ISSI", Args: cobra.NoArgs,
		Example: `  iwf map list --filter "profile=lrrp issi>=2000 patrol"`,
	}
	request := &iwfv1.ListMappingsRequest{PageSize: listPage}
	cmd.Flags().StringVar(&request.Filter, "filter", "", "comparisons, and text to find, that must all hold")
	return remote(cmd, func(ctx context.Context, c invocation, _ []string) error {
		for {
			page, err := c.ListMappings(ctx, request)
			if err != nil {
				return err
			}
			c.out.Mappings(page.GetMappings(), request.PageToken == "")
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

func newMapUpdateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "update MC_ID_OR_ISSI", Short: "Change the fields that are given; an empty value clears one", Args: cobra.ExactArgs(1),
		Example: "  iwf map update sip:engine-7@tetra.example.org --issi 2044    # the radio was swapped",
	}
	issi := cmd.Flags().String("issi", "", "the user's new radio; subscriptions follow")
	m := mappingFlags(cmd)
	cmd.Flags().StringVar(&m.Etag, "etag", "", "refuse if the mapping has changed since it had this etag")
	return remote(cmd, func(ctx context.Context, c invocation, args []string) error {
		fields := new(fieldmaskpb.FieldMask)
		for _, name := range []string{"issi", "profile", "home", "talker", "name", "address", "mcdata-id", "mcvideo-id"} {
			if cmd.Flags().Changed(name) {
				fields.Paths = append(fields.Paths, strings.ReplaceAll(name, "-", "_"))
			}
		}
		if len(fields.Paths) == 0 {
			return errors.New("nothing to change: give --issi, --profile, --home, --talker, --name, --address, --mcdata-id or --mcvideo-id")
		}
		if cmd.Flags().Changed("issi") {
			number, err := idmap.ParseISSI(*issi)
			if err != nil {
				return err
			}
			m.Issi = uint32(number)
		}
		updated, err := c.UpdateMapping(ctx, &iwfv1.UpdateMappingRequest{User: args[0], Mapping: m, UpdateMask: fields})
		if err == nil {
			c.out.Changed("updated", updated)
		}
		return err
	})
}

func newMapRemoveCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "remove MC_ID_OR_ISSI", Short: "Remove a mapping", Args: cobra.ExactArgs(1)}
	etag := cmd.Flags().String("etag", "", "refuse if the mapping has changed since it had this etag")
	return remote(cmd, func(ctx context.Context, c invocation, args []string) error {
		removed, err := c.DeleteMapping(ctx, &iwfv1.DeleteMappingRequest{User: args[0], Etag: *etag})
		if err == nil {
			c.out.Changed("removed", removed)
		}
		return err
	})
}

func newMapWatchCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "watch", Short: "Show changes to mappings as they happen", Args: cobra.NoArgs}
	return remote(cmd, func(ctx context.Context, c invocation, _ []string) error {
		stream, err := c.WatchMappings(ctx, &iwfv1.WatchMappingsRequest{})
		if err != nil {
			return err
		}
		return client.Follow(ctx, stream, func(r *iwfv1.WatchMappingsResponse) error {
			if len(r.GetChanges()) == 0 && !r.GetResync() {
				c.notes.Line("watching; Ctrl-C ends it")
			}
			c.out.Changes(r)
			return c.out.Flush()
		})
	})
}
