package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/fieldmaskpb"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/internal/cli/client"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/admin"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/groupcsv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

func newGroupCommand() *cobra.Command {
	cmd := commandGroup("group", "Define groups and functional aliases, which are located and tracked as one",
		newGroupAddCommand(), newGroupListCommand(), newGroupShowCommand(), newGroupUpdateCommand(), newGroupRemoveCommand(),
		newGroupImportCommand(), newGroupExportCommand())
	cmd.Long = cmd.Short + `.

A GROUP is given by its ID, its GSSI or its name. A MEMBER is an MC service ID, an
ISSI, or a range such as 2001-2010.`
	return cmd
}

// groupFlags returns the fields that they set.
func groupFlags(cmd *cobra.Command) (read func() (*iwfv1.Group, []string)) {
	flags := cmd.Flags()
	gssi := flags.Uint32("gssi", 0, "its number on TETRA; 0 is none")
	name := flags.String("name", "", "its name, for people")
	alias := flags.Bool("alias", false, "it is a functional alias, and its members are those who hold it")
	return func() (g *iwfv1.Group, changed []string) {
		g = &iwfv1.Group{Gssi: *gssi, Name: *name}
		if *alias {
			g.Kind = "alias"
		}
		for flag, field := range map[string]string{"gssi": "gssi", "name": "name", "alias": "kind"} {
			if flags.Changed(flag) {
				changed = append(changed, field)
			}
		}
		return g, changed
	}
}

func splitMembers(lists []string) []string { return groupcsv.SplitMembers(strings.Join(lists, "\n")) }

func (c invocation) showGroup(g *iwfv1.Group, err error) error {
	if err != nil {
		return err
	}
	c.out.Group(g)
	err = c.out.Flush()
	c.notes.GroupWarnings(g)
	return err
}

func newGroupAddCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "add ID [MEMBER...]", Short: "Add a group or an alias", Args: cobra.MinimumNArgs(1),
		Example: `  iwf group add sip:company-7@mc.example.org 2001-2004 sip:alice@mc.example.org --gssi 107 --name "Engine Company 7"
  iwf group add sip:duty-officer@mc.example.org 2002 --alias`,
	}
	fields := groupFlags(cmd)
	return remote(cmd, func(ctx context.Context, c invocation, args []string) error {
		g, _ := fields()
		g.Id, g.Members = args[0], splitMembers(args[1:])
		return c.showGroup(c.CreateGroup(ctx, &iwfv1.CreateGroupRequest{Group: g}))
	})
}

func newGroupListCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "list [TEXT]", Short: "List groups and aliases", Args: cobra.MaximumNArgs(1)}
	return remote(cmd, func(ctx context.Context, c invocation, args []string) error {
		request := &iwfv1.ListGroupsRequest{Filter: strings.Join(args, ""), PageSize: listPage}
		for {
			page, err := c.ListGroups(ctx, request)
			if err != nil {
				return err
			}
			c.out.Groups(page.GetGroups(), request.PageToken == "")
			if err := c.out.Flush(); err != nil {
				return err
			}
			for _, g := range page.GetGroups() {
				c.notes.GroupWarnings(g)
			}
			request.PageToken = page.GetNextPageToken()
			if request.PageToken == "" {
				return nil
			}
		}
	})
}

func newGroupShowCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "show GROUP", Short: "Show a group or an alias, and the users that it stands for now", Args: cobra.ExactArgs(1)}
	return remote(cmd, func(ctx context.Context, c invocation, args []string) error {
		return c.showGroup(c.GetGroup(ctx, &iwfv1.GetGroupRequest{NameOrId: args[0]}))
	})
}

func newGroupUpdateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "update GROUP", Short: "Change a group or an alias; its subscriptions follow", Args: cobra.ExactArgs(1),
		Example: `  iwf group update "Engine Company 7" --add 2009 --remove sip:alice@mc.example.org
  iwf group update sip:duty-officer@mc.example.org --members 2003`,
	}
	fields, flags := groupFlags(cmd), cmd.Flags()
	members := flags.StringArray("members", nil, "have these `MEMBERS` in place of all others; \"\" is none")
	add := flags.StringArray("add", nil, "add these `MEMBERS`")
	remove := flags.StringArray("remove", nil, "remove these `MEMBERS`, written as the group lists them")
	cmd.MarkFlagsOneRequired("gssi", "name", "alias", "members", "add", "remove")
	return remote(cmd, func(ctx context.Context, c invocation, args []string) error {
		g, changed := fields()
		if flags.Changed("members") {
			g.Members, changed = splitMembers(*members), append(changed, "members")
		}
		return c.showGroup(c.UpdateGroup(ctx, &iwfv1.UpdateGroupRequest{
			NameOrId: args[0], Group: g, UpdateMask: &fieldmaskpb.FieldMask{Paths: changed},
			AddMembers: splitMembers(*add), RemoveMembers: splitMembers(*remove),
		}))
	})
}

func newGroupRemoveCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "remove GROUP", Short: "Remove a group or an alias", Args: cobra.ExactArgs(1)}
	return remote(cmd, func(ctx context.Context, c invocation, args []string) error {
		g, err := c.DeleteGroup(ctx, &iwfv1.DeleteGroupRequest{NameOrId: args[0]})
		if err == nil {
			c.out.Message(g, func() { c.out.Line("removed " + g.GetId()) })
		}
		return err
	})
}

func newGroupImportCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "import FILE", Short: "Add or replace groups from a CSV file: all of them, or none", Args: cobra.ExactArgs(1),
		Long: `Add or replace groups from a CSV file, or from standard input for "-": all of them, or none.

The header names the columns: group_id and member, and any of kind, gssi and name. A group
has a row for each member, and gets just those members. Other groups stay as they are.`,
	}
	dryRun := cmd.Flags().Bool("dry-run", false, "check every row, and change nothing")
	return remote(cmd, func(ctx context.Context, c invocation, args []string) error {
		file, err := c.open(args[0])
		if err != nil {
			return err
		}
		defer file.Close()
		result, err := uploadGroups(ctx, c, file, *dryRun)
		if err != nil {
			return fmt.Errorf("%s: %s", args[0], strings.TrimPrefix(c.Explain(err).Error(), "file: "))
		}
		for _, warning := range result.GetWarnings() {
			c.notes.Line("warning: " + warning)
		}
		c.out.GroupsImported(result)
		for _, row := range result.GetErrors() {
			c.notes.Line(fmt.Sprintf("%s: line %d: %s", args[0], row.GetLine(), row.GetMessage()))
		}
		if bad := len(result.GetErrors()); bad > 0 {
			return fmt.Errorf("nothing was imported; bad rows: %d", bad)
		}
		return nil
	})
}

func uploadGroups(ctx context.Context, c invocation, file io.Reader, dryRun bool) (*iwfv1.ImportGroupsResponse, error) {
	ctx, abandon := context.WithCancel(ctx)
	defer abandon()
	stream, err := c.ImportGroups(ctx)
	if err != nil {
		return nil, err
	}
	for {
		piece, err := io.ReadAll(io.LimitReader(file, admin.PieceSize))
		if err != nil {
			return nil, err
		}
		// At io.EOF the gateway has ended the call, and CloseAndRecv has the reason.
		err = stream.Send(&iwfv1.ImportGroupsRequest{Data: piece, ValidateOnly: dryRun})
		if len(piece) == 0 || errors.Is(err, io.EOF) {
			return stream.CloseAndRecv()
		} else if err != nil {
			return nil, err
		}
	}
}

func newGroupExportCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "export [FILE]", Short: "Write the groups and aliases as CSV", Args: cobra.MaximumNArgs(1)}
	return withoutJSON(remote(cmd, func(ctx context.Context, c invocation, args []string) error {
		stream, err := c.ExportGroups(ctx, &iwfv1.ExportGroupsRequest{})
		if err != nil {
			return err
		}
		var file bytes.Buffer
		if err := client.Each(stream, func(piece *iwfv1.ExportGroupsResponse) error {
			_, err := file.Write(piece.GetData())
			return err
		}); err != nil {
			return err
		}
		return c.save(append(args, "-")[0], func(w io.Writer) error {
			_, err := file.WriteTo(w)
			return err
		})
	}))
}

// byMember replaces each subscription on a group with one for each member that the gateway serves it for now.
func (c invocation) byMember(ctx context.Context, page []*iwfv1.Subscription) (all []*iwfv1.Subscription, err error) {
	for _, s := range page {
		var g *iwfv1.Group
		if s.GetIssi() == 0 {
			g, err = c.GetGroup(ctx, &iwfv1.GetGroupRequest{NameOrId: s.GetMcId()})
		}
		if code := status.Code(err); code != codes.OK && code != codes.NotFound && code != codes.Unimplemented {
			return nil, err
		}
		if g == nil {
			all = append(all, s)
		}
		if int(g.GetUserCount()) > len(g.GetUsers()) {
			c.notes.Line(fmt.Sprintf("warning: only the first %d members of %s are looked at", len(g.GetUsers()), g.GetId()))
		}
		for _, m := range g.GetUsers() {
			now, err := c.ExplainPolicy(ctx, &iwfv1.ExplainPolicyRequest{Peer: s.GetWatcher().GetSink(), Requester: s.GetWatcher().GetId(), User: m.GetMcId()})
			if err != nil {
				return nil, err
			}
			tracks := func(d *iwfv1.Decision) bool {
				return d.GetAction() == string(iwf.ActionTrack) && (d.GetAllowed() || d.GetLimit() != "")
			}
			if slices.ContainsFunc(now.GetDecisions(), tracks) {
				member := proto.CloneOf(s)
				member.McId, member.Issi = m.GetMcId(), m.GetIssi()
				all = append(all, member)
			}
		}
	}
	return all, nil
}
