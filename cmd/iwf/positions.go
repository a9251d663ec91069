package main

import (
	"cmp"
	"context"
	"slices"

	"github.com/spf13/cobra"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/internal/cli/client"
)

func newPositionsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "positions [MC_ID_OR_ISSI...]", Short: "Show the last known positions, without asking any radio",
		Example: "  iwf positions --geojson > fleet.geojson\n  iwf positions --follow 2001 2002",
	}
	follow := cmd.Flags().BoolP("follow", "f", false, "go on to show changes")
	geoJSON := cmd.Flags().Bool("geojson", false, "print a FeatureCollection or, with --follow, a Feature a line")
	remote(cmd, func(ctx context.Context, c invocation, args []string) error {
		stream, err := c.StreamPositions(ctx, &iwfv1.StreamPositionsRequest{Users: args, Snapshot: !*follow})
		if err != nil {
			return err
		}
		first, incomplete := true, false
		show := func(r *iwfv1.StreamPositionsResponse) error {
			if r.GetIncomplete() && !incomplete {
				c.notes.Line("warning: a node does not answer, and nothing is heard of its users")
			} else if incomplete && !r.GetIncomplete() {
				c.notes.Line("all nodes answer again")
			}
			incomplete = r.GetIncomplete()
			if *geoJSON {
				c.out.Features(r.GetSightings())
			} else {
				c.out.Sightings(r.GetSightings(), first, true)
			}
			first = false
			return c.out.Flush()
		}
		if *follow {
			return client.Follow(ctx, stream, show)
		}
		var all []*iwfv1.Sighting
		err = client.Each(stream, func(r *iwfv1.StreamPositionsResponse) error {
			all = append(all, r.GetSightings()...)
			return nil
		})
		// While a node is away, the others' positions are shown beside the error.
		if err != nil && all == nil {
			return err
		}
		slices.SortFunc(all, func(a, b *iwfv1.Sighting) int { return cmp.Compare(a.GetIssi(), b.GetIssi()) })
		if *geoJSON {
			c.out.FeatureCollection(all)
		} else {
			c.out.Sightings(all, true, false)
		}
		return err
	})
	cmd.MarkFlagsMutuallyExclusive("json", "geojson")
	return cmd
}
