package main

import (
	"context"
	"fmt"
	"slices"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/node/config"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/feed"
)

// checkFeeds only warns of a user who is not mapped, as users come and go without the file changing.
func checkFeeds(ctx context.Context, c *config.Config, offline bool) (findings []finding) {
	var mappings *idmap.Directory
	if !offline && slices.ContainsFunc(c.Feeds, func(f feed.Config) bool { return f.Users != nil }) {
		mappings, _ = readMappings(ctx, c) // the store has a line of its own
	}
	if warnings := c.FeedWarnings(mappings); warnings != nil {
		findings = append(findings, finding{"feeds", true, withWarnings(fmt.Sprint("feeds ", len(c.Feeds)), warnings...)})
	}
	if offline {
		return findings
	}
	for i, f := range c.Feeds.Named() {
		detail, err := feed.Check(ctx, f)
		if err != nil {
			detail = c.Explain(fmt.Sprintf("feeds[%d]", i), err).Error()
		}
		findings = append(findings, finding{"feed " + f.Name, err == nil, detail})
	}
	return findings
}
