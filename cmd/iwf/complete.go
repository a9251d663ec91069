package main

import (
	"context"
	"strings"
	"time"

	"github.com/spf13/cobra"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/internal/cli/client"
)

// completionTime is how long a press of Tab waits for the gateway.
const completionTime = 2 * time.Second

// addCompletions has the shell ask the gateway for the users and profiles that cmd takes.
func addCompletions(cmd *cobra.Command, o *client.Options) {
	switch {
	case strings.Contains(cmd.Use, "MC_ID_OR_ISSI"):
		cmd.ValidArgsFunction = fromGateway(o, usersStartingWith)
	case !strings.Contains(cmd.Use, "FILE"):
		cmd.ValidArgsFunction = cobra.NoFileCompletions
	}
	if cmd.Flags().Lookup("profile") != nil {
		_ = cmd.RegisterFlagCompletionFunc("profile", fromGateway(o, func(ctx context.Context, c *client.Client, _ string) []string {
			s, _ := c.GetStatus(ctx, &iwfv1.GetStatusRequest{})
			return s.GetProfiles()
		}))
	}
}

// fromGateway offers nothing where the gateway cannot be asked: a shell has no place for an error.
func fromGateway(o *client.Options, list func(ctx context.Context, c *client.Client, typed string) []string) cobra.CompletionFunc {
	return func(cmd *cobra.Command, _ []string, typed string) ([]string, cobra.ShellCompDirective) {
		c, err := client.New(*o)
		if err != nil {
			return nil, cobra.ShellCompDirectiveNoFileComp
		}
		defer c.Close()
		ctx, cancel := context.WithTimeout(cmd.Context(), completionTime)
		defer cancel()
		return list(ctx, c, typed), cobra.ShellCompDirectiveNoFileComp
	}
}

// usersStartingWith leaves out an MC ID with a character that some shells would act on.
func usersStartingWith(ctx context.Context, c *client.Client, typed string) (ids []string) {
	page, _ := c.ListMappings(ctx, &iwfv1.ListMappingsRequest{Filter: `"` + typed + `"`})
	// Part of a list would have the shell fill in a start that the others do not share.
	if page.GetNextPageToken() != "" {
		return nil
	}
	for _, m := range page.GetMappings() {
		if id := m.GetMcId(); strings.HasPrefix(id, typed) && !strings.ContainsAny(id, "$&;'()*?![]") {
			ids = append(ids, id)
		}
	}
	return ids
}
