package config

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/policycheck"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/webhook"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/requester"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// Emergencies is the emergencies block.
type Emergencies struct {
	// Journal is the folder of the local file that holds an emergency until the store does.
	Journal  string   `yaml:"journal"`
	Fallback Fallback `yaml:"fallback"`
}

// Fallback is who is sent an emergency that no peer has accepted.
type Fallback struct {
	Peers []string `yaml:"peers"`
	// TETRA has ISSIs and groups.
	TETRA   []idmap.ISSI   `yaml:"tetra"`
	Webhook webhook.Config `yaml:"webhook"`
}

// Watchers returns the fallback as the core takes it.
func (f Fallback) Watchers() (watchers []iwf.Watcher) {
	for _, name := range f.Peers {
		watchers = append(watchers, iwf.Watcher{Sink: name})
	}
	for _, issi := range f.TETRA {
		watchers = append(watchers, iwf.Watcher{Sink: requester.Sink, ID: strconv.Itoa(int(issi))})
	}
	if f.Webhook.Enabled() {
		watchers = append(watchers, iwf.Watcher{Sink: webhook.Name})
	}
	return watchers
}

// checkFallback refuses what would fail only once it was needed.
func (c *Config) checkFallback() error {
	f, peers := c.Emergencies.Fallback, c.peerNames()
	for i, name := range f.Peers {
		switch {
		case !slices.Contains(peers, name):
			return fmt.Errorf("peers[%d]: %q is not in mc.peers%s", i, name, policycheck.Hint(name, slices.Values(peers)))
		case slices.Contains(f.Peers[:i], name):
			return fmt.Errorf("peers[%d]: %q is listed twice", i, name)
		}
	}
	for i, issi := range f.TETRA {
		switch {
		case issi == 0 || issi > sds.MaxISSI:
			return fmt.Errorf("tetra[%d]: must be an ISSI or a group from 1 to %d", i, sds.MaxISSI)
		case len(c.TETRA.Network.Bearers) == 0 && !c.onRedis() || c.TETRA.Network.ISSI == 0:
			return errors.New("tetra: needs tetra.issi and a bearer to send by")
		case issi == c.TETRA.Network.ISSI:
			return fmt.Errorf("tetra[%d]: is the gateway's own ISSI", i)
		case slices.Contains(f.TETRA[:i], issi):
			return fmt.Errorf("tetra[%d]: %d is listed twice", i, issi)
		}
	}
	if f.Webhook.Enabled() && slices.Contains(peers, webhook.Name) {
		return fmt.Errorf("webhook: a peer is named %s too, and the two could not be told apart", webhook.Name)
	}
	if err := f.Webhook.Validate(); err != nil {
		return fmt.Errorf("webhook.%w", err)
	}
	return nil
}

// Journal returns the journal's folder, and what tells its store from any other: the same for each node, and without a password.
func (c *Config) Journal() (folder, store string) {
	if !c.onRedis() {
		path, _ := filepath.Abs(c.StoreFile()) // without a working directory, the store does not open either
		return cmp.Or(c.Emergencies.Journal, filepath.Dir(path)), path
	}
	scheme, rest, _ := strings.Cut(c.Store, "://")
	return cmp.Or(c.Emergencies.Journal, "."), scheme + "://" + rest[strings.LastIndex(rest, "@")+1:] + " " + c.Redis.Prefix
}

// WithoutJournal says what it means that the journal's folder cannot be used.
func (c *Config) WithoutJournal(cause error) string {
	return c.source.errorAt("emergencies.journal", fmt.Sprintf("%v; a crash would lose an emergency that the store does not have yet", cause)).Error()
}

// Webhook returns the fallback's webhook, or nil if it has none.
func (c *Config) Webhook() *webhook.Sink { return c.webhook }

func (c *Config) loadWebhook() (err error) {
	if hook := c.Emergencies.Fallback.Webhook; hook.Enabled() {
		c.webhook, err = webhook.New(hook)
	}
	return c.Explain("emergencies.fallback.webhook", err)
}
