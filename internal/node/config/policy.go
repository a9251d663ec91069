package config

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/mc/talker"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/auth"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/policycheck"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/requester"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

func (c *Config) peerNames() (names []string) {
	for _, peer := range c.MC.Peers {
		names = append(names, peer.Name)
	}
	return names
}

// Sinks returns the names that a rule's peers may have.
func (c *Config) Sinks() []string {
	return slices.Concat([]string{iwf.OperatorSink, requester.Sink, talker.Sink}, c.peerNames(), c.Feeds.Names())
}

// HasOperator reports whether an operator's subscriptions are still somebody's. With no users, all are anybody's.
func (c *Config) HasOperator(name string) bool {
	return c.Auth.Knows(name)
}

// operators returns the names under which the admin API can be called.
func (c *Config) operators() (names []string) {
	if c.Auth.Open() {
		return []string{auth.Anonymous}
	}
	for _, user := range c.Auth.Users {
		names = append(names, user.Name)
	}
	return append(names, c.providerNames()...)
}

// Bars says why w is refused whatever the rules say, or nothing. Home is the target's, if it is known.
func (c *Config) Bars(w iwf.Watcher, action iwf.Action, home idmap.Home) (why string) {
	side := idmap.HomeMC
	switch w.Sink {
	case iwf.OperatorSink:
		side = ""
	case requester.Sink:
		side = idmap.HomeTETRA
	}
	if slices.Contains(c.Feeds.Names(), w.Sink) {
		side = ""
	}
	issi, _ := idmap.ParseISSI(w.ID) // any other ID is in no range
	switch {
	case !slices.Contains(c.Sinks(), w.Sink):
		return "the peer is not in mc.peers"
	case w.Sink == iwf.OperatorSink && !c.HasOperator(w.ID):
		return "the requester is not in auth.users"
	case w.Sink == requester.Sink && action != iwf.ActionTalker && !c.tetraRequesters().Contains(issi):
		return "the requester is not in tetra.requesters"
	case home != "" && home == side:
		return "the target is on the requester's own side"
	}
	return ""
}

func (c *Config) tetraRequesters() (all sds.Ranges) {
	for _, entry := range c.TETRA.Requester.Requesters {
		issis, _ := sds.ParseRange(entry) // Parse has tried it
		all = append(all, issis)
	}
	return all
}

// checkPolicy keeps a slip of the pen from making a deny rule miss, and the removal of the last rule from allowing all.
func (c *Config) checkPolicy() error {
	if c.Policy != nil && len(c.Policy) == 0 {
		return errors.New("has no rules: write [{effect: deny}] to refuse all, or leave the key out to allow all")
	}
	names := c.Sinks()
	for i, rule := range c.Policy {
		for j, name := range rule.Peers {
			if !strings.Contains(name, "*") && !slices.Contains(names, name) {
				return fmt.Errorf("[%d].peers[%d]: %q is not one of %s%s", i, j, name, strings.Join(names, ", "), policycheck.Hint(name, slices.Values(names)))
			}
		}
	}
	return nil
}

// UnknownNames returns the policy's entries that match nobody: the mistakes, and those that
// may be right all the same. Neither keeps a gateway from starting, as users come and go
// without the file changing. With a nil Directory, only what the file itself names is compared.
func (c *Config) UnknownNames(d *idmap.Directory) (mistakes, unsure []string) {
	known := policycheck.Known{Peers: c.Sinks(), Operators: c.operators(), Requesters: c.tetraRequesters(), Directory: d}
	for _, peer := range c.MC.Peers {
		known.Identities = append(known.Identities, peer.Identity)
	}
	for _, destination := range c.TETRA.Requester.Destinations {
		known.Requesters = append(known.Requesters, sds.Range{First: destination.To, Last: destination.To})
	}
	for _, finding := range known.Check(c.Policy) {
		if text := c.Explain("policy", finding).Error(); finding.Mistake {
			mistakes = append(mistakes, text)
		} else {
			unsure = append(unsure, text)
		}
	}
	return mistakes, unsure
}
