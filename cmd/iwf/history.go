package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/internal/cli/client"
	"github.com/tetra-iwf/tetra-iwf/internal/cli/display"
)

func newHistoryCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "history [MC_ID_OR_ISSI]", Short: "Show where a user has been, or who was in an area", Args: cobra.MaximumNArgs(1),
		Long: "Show where a user has been, or who was in an area, oldest first. An ISSI stands for the user who has it now.\n" +
			"Gaps in the record go to standard error.\n\n" + timeHelp,
		Example: `  iwf history 2001 --from 14:00 --to 14:30
  iwf history 2001 --to 14:10 --last 1
  iwf history --near 52.52,13.405 --radius 300 --from 2h --who
  iwf history 2001 --from 2026-03-01 --to 2026-03-02 --output track.gpx`,
	}
	var when period
	var where place
	flags := cmd.Flags()
	flags.SortFlags = false
	when.addFlags(flags)
	where.addFlags(flags)
	last := flags.Uint32("last", 0, "only the latest `N` positions")
	events := flags.Bool("events", false, "with --json, also print the events that have no position")
	who := flags.Bool("who", false, "one line for each user, in place of one for each position")
	format := flags.String("format", "", "write a file of geojson, gpx or csv")
	output := flags.StringP("output", "o", "", "write to `FILE`, in the format that its name ends with")
	cmd.AddCommand(newHoldCommand(), newHoldsCommand(), newReleaseCommand(), newHistoryStatusCommand())
	return remote(cmd, func(ctx context.Context, c invocation, args []string) (err error) {
		q := &iwfv1.HistoryQuery{User: strings.Join(args, ""), Last: *last}
		if q.FromTime, q.ToTime, err = when.parse(); err != nil {
			return err
		}
		if q.Area, err = where.parse(); err != nil {
			return err
		}
		export := *format != "" || *output != ""
		switch {
		case len(args) == 0 && q.Area == nil:
			return errors.New("give a user, or --near or --polygon (see --help)")
		case len(args) == 0 && q.FromTime == nil:
			return errors.New("a search of an area needs --from, such as --from 1h")
		case export && (c.out.JSON || *who):
			return errors.New("--format and --output cannot go with --json or --who")
		case export:
			return c.exportHistory(ctx, q, *format, cmp.Or(*output, "-"))
		case *who:
			return c.listVisits(ctx, q)
		}
		first := true
		return c.eachPage(ctx, q, func(entries []*iwfv1.HistoryEntry) error {
			if c.out.JSON && !*events { // scripts count on a latitude in each line
				entries = slices.DeleteFunc(entries, func(e *iwfv1.HistoryEntry) bool { return e.Latitude == nil })
			}
			c.out.Entries(entries, first)
			first = false
			return c.out.Flush()
		})
	})
}

func (c invocation) eachPage(ctx context.Context, q *iwfv1.HistoryQuery, take func([]*iwfv1.HistoryEntry) error) error {
	var gaps []*iwfv1.HistoryGap
	withheld := false
	for request := (&iwfv1.QueryHistoryRequest{Query: q}); ; {
		page, err := c.QueryHistory(ctx, request)
		if err == nil {
			err = take(page.GetEntries())
		}
		if err != nil {
			return err
		}
		gaps, withheld = append(gaps, page.GetGaps()...), withheld || page.GetWithheld()
		request.PageToken = page.GetNextPageToken()
		if request.PageToken == "" {
			c.notes.Gaps(gaps, withheld)
			return nil
		}
	}
}

func (c invocation) listVisits(ctx context.Context, q *iwfv1.HistoryQuery) error {
	var visits []*display.Visit
	byUser := map[string]*display.Visit{}
	err := c.eachPage(ctx, q, func(entries []*iwfv1.HistoryEntry) error {
		for _, e := range entries {
			if e.Latitude == nil {
				continue
			}
			user := fmt.Sprint(e.GetIssi(), e.GetMcId())
			if byUser[user] == nil {
				byUser[user] = &display.Visit{MCID: e.GetMcId(), ISSI: e.GetIssi(), Name: e.GetName(), First: e.GetTime().AsTime()}
				visits = append(visits, byUser[user])
			}
			byUser[user].Last = e.GetTime().AsTime()
			byUser[user].Positions++
		}
		return nil
	})
	if err == nil {
		c.out.Visits(visits)
	}
	return err
}

func (c invocation) exportHistory(ctx context.Context, q *iwfv1.HistoryQuery, format, path string) error {
	if format == "" {
		format = strings.ToLower(strings.TrimPrefix(filepath.Ext(path), "."))
		if !slices.Contains([]string{"geojson", "gpx", "csv"}, format) {
			return errors.New("--output: the name must end with .geojson, .gpx or .csv, or else give --format")
		}
	}
	stream, err := c.ExportHistory(ctx, &iwfv1.ExportHistoryRequest{Query: q, Format: format})
	if err != nil {
		return err
	}
	return c.save(path, func(w io.Writer) error {
		return client.Each(stream, func(piece *iwfv1.ExportHistoryResponse) error {
			c.notes.Gaps(piece.GetGaps(), piece.GetWithheld())
			_, err := w.Write(piece.GetData())
			return err
		})
	})
}

func newHistoryStatusCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "status", Short: "Show how this node's recording goes", Args: cobra.NoArgs}
	return remote(cmd, func(ctx context.Context, c invocation, _ []string) error {
		s, err := c.GetHistoryStatus(ctx, &iwfv1.GetHistoryStatusRequest{})
		if err == nil {
			c.out.HistoryStatus(s)
		}
		return err
	})
}
