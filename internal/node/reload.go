package node

import (
	"context"
	"errors"
	"reflect"
	"slices"

	"github.com/tetra-iwf/tetra-iwf/internal/node/config"
)

// Reload reads the configuration file again, and applies its policy, peers,
// profiles, requesters, users, fallback, log settings and certificates. A file that does
// not load changes nothing. The outcome is logged.
func (n *Node) Reload(ctx context.Context, path string) {
	log := n.logs.Log
	c, err := config.Load(path)
	if err == nil {
		err = c.Explain("auth", n.checkAuth(c))
	}
	if err == nil {
		err = c.Explain("log", n.logs.Reload(c.Log))
	}
	if err == nil {
		err = c.Explain("mc", n.mc.Reload(c.MC))
	}
	if err != nil {
		log.Error("reload refused: the old configuration stays", "error", err)
		n.logs.Audit.Info("reload", "file", path, "outcome", "refused")
		return
	}
	old := n.config.Swap(c)
	n.feeds.Suspend(c.Feeds)
	errs := []error{
		c.Explain("auth", n.guard.Reload(c.Auth)),
		c.Explain("tetra", n.radios.Reload(c.TETRA.Radio)),
		c.Explain("tetra", n.requesters.Reload(c.TETRA.Requester)),
		c.Explain("tetra", n.bearers.Reload()),
		n.setPolicy(ctx, c), // this also has the targets look at their profiles again
		c.Explain("feeds", n.feeds.Reload(c.Feeds)),
	}
	if n.admin.keys != nil && c.Admin.TLS.Enabled() {
		errs = append(errs, c.Explain("admin.tls", n.admin.keys.Reload(c.Admin.TLS)))
	}
	if n.http.keys != nil && c.HTTP.TLS.Enabled() {
		errs = append(errs, c.Explain("http.tls", n.http.keys.Reload(c.HTTP.TLS)))
	}
	if n.cluster != nil && c.Store == old.Store {
		errs = append(errs, c.Explain("redis", n.cluster.reloadTLS(c)))
	}
	n.setFallback(c)
	n.noteWarnings(c)
	if keys := needRestart(n.started, c); len(keys) > 0 {
		log.Warn("some changes wait for a restart", "keys", keys)
	}
	if err := errors.Join(errs...); err != nil {
		log.Error("reloaded in part", "error", err)
		n.logs.Audit.Info("reload", "file", path, "outcome", "failed")
		return
	}
	log.Info("reloaded")
	n.logs.Audit.Info("reload", "file", path, "outcome", "ok")
}

// noteWarnings logs what is unwise in a configuration, and keeps it for the status.
func (n *Node) noteWarnings(c *config.Config) {
	mistakes, unsure := c.UnknownNames(n.Directory)
	warnings := slices.Concat(n.startWarnings, c.Warnings(), mistakes, unsure, c.FeedWarnings(n.Directory))
	n.warnings.Store(&warnings)
	for _, warning := range warnings {
		n.logs.Log.Warn("configuration", "warning", warning)
	}
}

// checkAuth checks the new users against the listeners that are open, which
// a reload does not move. Otherwise a file for loopback could unlock a public port.
func (n *Node) checkAuth(c *config.Config) error {
	if err := errors.Join(n.started.Admin.Validate(c.Auth), n.started.HTTP.Listener.Validate(c.Auth)); err != nil {
		return err
	}
	return n.guard.Accepts(c.Auth)
}

// needRestart returns the keys that differ and are read only at the start.
func needRestart(old, c *config.Config) (keys []string) {
	for _, setting := range []struct {
		key  string
		same bool
	}{
		{"store", old.Store == c.Store && old.Redis.Prefix == c.Redis.Prefix},
		{"redis", old.Redis.Password == c.Redis.Password && old.Redis.SentinelUser == c.Redis.SentinelUser &&
			old.Redis.SentinelPassword == c.Redis.SentinelPassword},
		{"history", old.History == c.History},
		{"backups", old.Backups == c.Backups},
		{"emergencies.journal", old.Emergencies.Journal == c.Emergencies.Journal},
		{"log.format", old.Log.Format == c.Log.Format},
		{"cluster", old.Cluster == c.Cluster},
		{"admin", old.Admin.Listen == c.Admin.Listen && old.Admin.TLS.Enabled() == c.Admin.TLS.Enabled()},
		{"http", old.HTTP.Listen == c.HTTP.Listen && old.HTTP.TLS.Enabled() == c.HTTP.TLS.Enabled() &&
			old.HTTP.TileURL == c.HTTP.TileURL && old.HTTP.TileFile == c.HTTP.TileFile && old.HTTP.TileAttribution == c.HTTP.TileAttribution && reflect.DeepEqual(old.HTTP.Hosts, c.HTTP.Hosts)},
		{"gateway", old.Gateway == c.Gateway},
		{"mc.listen", reflect.DeepEqual(old.MC.Listen, c.MC.Listen)},
		{"tetra.bearers", reflect.DeepEqual(old.TETRA.Network, c.TETRA.Network)},
	} {
		if !setting.same {
			keys = append(keys, setting.key)
		}
	}
	return keys
}
