// Package mc is the MC side as a node sees it: the peers of package peering,
// with every binding that can reach them. A new binding is added to the list here.
package mc

import (
	"context"
	"log/slog"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/mc/httpmc"
	"github.com/tetra-iwf/tetra-iwf/internal/mc/peering"
	"github.com/tetra-iwf/tetra-iwf/internal/mc/sipmc"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/tap"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

var bindings = peering.Bindings{sipmc.Binding{}, httpmc.Binding{}}

// Config is the mc block of the configuration file.
type Config peering.Config

// Validate returns the first mistake in c, starting with its key.
func (c Config) Validate() error { return bindings.Validate(peering.Config(c)) }

// Warnings returns what is valid and likely to do harm, each starting with its key.
func (c Config) Warnings() []error { return peering.Config(c).Warnings() }

// Peers are the gateway's MC cores.
type Peers struct{ *peering.Set }

// New binds the listeners and gives the gateway its sinks and its MC source,
// so it comes before the gateway's Start. hub may be nil.
func New(c Config, gateway *iwf.Gateway, directory *idmap.Directory, log, audit *slog.Logger, hub *tap.Hub) (*Peers, error) {
	set, err := peering.New(peering.Config(c), peering.Options{
		Bindings: bindings, Gateway: gateway, Directory: directory, Log: log, Audit: audit, Tap: hub,
	})
	if err != nil {
		return nil, err
	}
	return &Peers{set}, nil
}

// Reload applies all of c but its listeners. After an error nothing has changed.
func (p *Peers) Reload(c Config) error { return p.Set.Reload(peering.Config(c)) }

// Check tries each peer of a valid Config as its mode would use it, and locates nobody.
// The LastError of one that is not Up starts with the key to change.
func Check(ctx context.Context, c Config) []peering.Status {
	return bindings.Check(ctx, peering.Config(c))
}
