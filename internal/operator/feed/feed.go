// Package feed sends positions to other systems: Cursor-on-Target for TAK, and JSON over MQTT.
// Each feed is a sink of the core, which queues for it and applies policy.
package feed

import (
	"context"
	"fmt"
	"log/slog"
	"reflect"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// startTime is the longest that a start or a reload waits for new connections.
const startTime = time.Second

// Set is a node's feeds.
type Set struct {
	gateway    *iwf.Gateway
	directory  *idmap.Directory
	log, audit *slog.Logger
	// wake has Run look at the subscriptions again.
	wake chan struct{}

	mu sync.Mutex
	// sinks is replaced and never changed.
	sinks []*sink
	// reloaded is set until Run has seen the latest configuration.
	reloaded bool
	// askErrors has why a feed's subscriptions could not be made.
	askErrors map[string]error
}

// New returns a set with no feeds.
func New(g *iwf.Gateway, d *idmap.Directory, log, audit *slog.Logger) *Set {
	return &Set{gateway: g, directory: d, log: log, audit: audit, wake: make(chan struct{}, 1)}
}

func (s *Set) all() []*sink {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.sinks
}

// Suspend disconnects the feeds that cs changes or lacks, until Reload. A new policy is set between
// the two, so that no feed is ever served by one file's settings under the other's policy.
func (s *Set) Suspend(cs Configs) {
	cs = cs.Named()
	for _, k := range s.all() {
		if !slices.ContainsFunc(cs, func(c Config) bool { return reflect.DeepEqual(c, k.config) }) {
			k.link.close()
		}
	}
}

// Reload makes the feeds those of cs. One that keeps its name keeps its queue. After an error, which starts with
// the key at fault, nothing has changed. It must not be called twice at once, nor with Close.
func (s *Set) Reload(cs Configs) error {
	old, sinks, dialers := s.all(), make([]*sink, len(cs)), make([]*dialer, len(cs))
	for i, c := range cs.Named() {
		users, err := parseUsers(c.Users)
		if err == nil {
			dialers[i], err = newDialer(c)
		}
		if err != nil {
			return fmt.Errorf("[%d].%w", i, err)
		}
		sinks[i] = &sink{config: c, users: users, format: formatOf(c), directory: s.directory, log: s.log.With("feed", c.Name)}
	}
	for i, k := range sinks {
		s.connect(k, dialers[i], named(old, k.config.Name))
	}
	ctx, cancel := context.WithTimeout(context.Background(), startTime)
	defer cancel()
	for _, k := range sinks {
		select {
		case <-k.link.tried:
		case <-ctx.Done():
		}
		s.gateway.SetSink(k.config.Name, k, k.options())
	}
	s.mu.Lock()
	s.sinks, s.reloaded = sinks, true
	s.mu.Unlock()
	for _, k := range old {
		s.retire(k, named(sinks, k.config.Name))
	}
	s.poke()
	return nil
}

func named(sinks []*sink, name string) *sink {
	if i := slices.IndexFunc(sinks, func(k *sink) bool { return k.config.Name == name }); i >= 0 {
		return sinks[i]
	}
	return nil
}

// connect gives k a link, and what it inherits from the sink before it, which may be nil.
func (s *Set) connect(k *sink, d *dialer, before *sink) {
	k.tally = &tally{audit: s.audit}
	if before != nil {
		k.tally = before.tally
	}
	unchanged := before != nil && reflect.DeepEqual(k.config, before.config)
	if unchanged && before.link.life.Err() == nil && d.same(before.link.dialer) {
		k.link = before.link
	} else {
		k.link = startLink(d, k.log.With("address", d.String()))
	}
	if c := k.config; !unchanged {
		users := "*"
		if c.Users != nil {
			users = strings.Join(c.Users, " ")
		}
		s.audit.Info("feed-start", "peer", c.Name, "type", c.Type, "address", d.String(), "users", users, "interval", c.Interval.String(), "outcome", "ok")
	}
}

// retire closes what of k its successor, which may be nil, has no use for.
func (s *Set) retire(k, successor *sink) {
	if successor == nil {
		s.gateway.RemoveSink(k.config.Name)
		s.audit.Info("feed-stop", "peer", k.config.Name, "outcome", "ok")
	}
	if successor == nil || successor.link != k.link {
		k.link.close()
	}
}

// Close ends the connections. It follows the gateway's Close, which may still deliver.
func (s *Set) Close() {
	for _, k := range s.all() {
		k.link.close()
	}
}

// Status is the state of one feed at this node.
type Status struct {
	Name, Type, Address string
	Up                  bool
	// LastError says why it is down, or why its users are not asked.
	LastError string
	// Sent counts reports. Unplaced counts the emergencies that could not be shown, for want of any position.
	Sent, Unplaced uint64
}

// Status returns that of each feed, in the order of the configuration.
func (s *Set) Status() (all []Status) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, k := range s.sinks {
		c, err := k.config, k.link.health()
		status := Status{Name: c.Name, Type: c.Type, Address: k.link.String(), Up: err == nil, Sent: k.sent.Load(), Unplaced: k.unplaced.Load()}
		if err != nil {
			status.LastError = err.Error()
		} else if err := s.askErrors[c.Name]; err != nil {
			status.LastError = "not all of its users are asked: " + err.Error()
		}
		all = append(all, status)
	}
	return all
}

// Check connects as the feed would, and sends no position. It returns what it has shown.
func Check(ctx context.Context, c Config) (detail string, err error) {
	d, err := newDialer(c)
	if err != nil {
		return "", err
	}
	conn, err := d.connect(ctx)
	if err != nil {
		return "", fmt.Errorf("address: %v: %w", d, err)
	}
	defer conn.close()
	switch {
	case d.transport == "udp":
		return d.String() + ", settings only: UDP has no answer", nil
	case !d.mqtt && !outlives(conn, refusalTime):
		return "", fmt.Errorf("address: %v: %w", d, context.Cause(conn.life()))
	}
	return d.String() + ", connected", nil
}
