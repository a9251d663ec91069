package config

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/policycheck"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/webhook"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

func (c *Config) checkFeeds() error {
	taken := append(c.Sinks(), webhook.Name)
	for _, name := range c.Feeds.Names() {
		i := slices.Index(taken, name)
		taken = slices.Delete(taken, i, i+1)
	}
	if err := c.Feeds.Validate(taken); err != nil {
		return err
	}
	// A name that follows from the order would pass to another feed when a line is moved, and the rules with it.
	for i, f := range c.Feeds.Named() {
		if len(c.Policy) > 0 && c.Feeds[i].Name == "" && f.Name != f.Type {
			return fmt.Errorf("[%d].name: needed, so that policy can tell this feed from the other of type %s", i, f.Type)
		}
	}
	return nil
}

// FeedWarnings returns what would leave a feed with less than was meant. The Directory may be nil.
func (c *Config) FeedWarnings(d *idmap.Directory) (warnings []string) {
	found := c.Feeds.Warnings()
	for i, f := range c.Feeds.Named() {
		if !c.mayTrackAnybody(iwf.Watcher{Sink: f.Name}) {
			found = append(found, fmt.Errorf("[%d]: no rule of the policy lets %s track anybody, so it gets nothing", i, f.Name))
		}
		for _, unknown := range (policycheck.Known{Directory: d}).Check(iwf.Policy{{Effect: "deny", Targets: f.Users}}) {
			found = append(found, fmt.Errorf("[%d].users%s: %s", i, strings.TrimPrefix(unknown.Key, "[0].targets"), unknown.Problem))
		}
	}
	for _, err := range found {
		warnings = append(warnings, c.Explain("feeds", err).Error())
	}
	return warnings
}

// mayTrackAnybody looks only at whom the rules are for.
func (c *Config) mayTrackAnybody(w iwf.Watcher) bool {
	return len(c.Policy) == 0 || slices.ContainsFunc(c.Policy, func(r iwf.Rule) bool {
		rule := iwf.Rule{Effect: r.Effect, Peers: r.Peers, Requesters: r.Requesters, Actions: r.Actions}
		_, allowed := iwf.Policy{rule}.Explain(w, iwf.ActionTrack, idmap.Mapping{})
		return allowed
	})
}
