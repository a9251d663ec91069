package main

import (
	"context"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/cli/client"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/admin"
)

// users returns a copy of the gateway's mappings and rules. A policy that is judged away
// from the gateway needs them, to take a user's IDs in the three services for one user.
func (c invocation) users(ctx context.Context) (*idmap.Directory, error) {
	stream, err := c.ExportMappings(ctx, &iwfv1.ExportMappingsRequest{})
	if err != nil {
		return nil, err
	}
	var singles admin.Exported
	if err := client.Each(stream, singles.Add); err != nil {
		return nil, err
	}
	users := idmap.New()
	if _, err := users.Import(ctx, singles, false); err != nil {
		return nil, err
	}
	rules, err := c.ListRanges(ctx, &iwfv1.ListRangesRequest{})
	if err != nil {
		return nil, err
	}
	for _, r := range rules.GetRanges() {
		rule := idmap.Range{
			First: idmap.ISSI(r.GetFirstIssi()), Last: idmap.ISSI(r.GetLastIssi()), Home: idmap.Home(r.GetHome()),
			Template: r.GetTemplate(), MCDataTemplate: r.GetMcdataTemplate(), MCVideoTemplate: r.GetMcvideoTemplate(),
		}
		if _, err := users.CreateRange(ctx, rule); err != nil {
			return nil, err
		}
	}
	return users, nil
}
