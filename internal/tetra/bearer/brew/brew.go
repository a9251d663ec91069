// Package brew is the bearer over Brew, the WebSocket interface of TetraPack
// cores, FreeTetra servers and BlueStation base stations.
package brew

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"net/url"
	"slices"
	"sync/atomic"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/secret"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/tlsconf"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
)

// Options describes a server and the gateway's account on it.
type Options struct {
	// URL comes from ParseURL.
	URL      *url.URL
	User     string
	Password secret.Secret
	// TLS, if nil, trusts the system's authorities.
	TLS *tlsconf.Keys
	// ISSI is the gateway's. It is registered with the Identities of MC users, and joins the Groups.
	ISSI               idmap.ISSI
	Identities, Groups []idmap.ISSI
	// Timeout is the wait for the log-in, a write, a report or a pong, and the
	// time between pings. Zero is sds.DefaultTimeout.
	Timeout time.Duration
}

// Bearer is one account on one server.
type Bearer struct {
	*sds.Monitor
	options Options
	// registered is in order.
	registered []idmap.ISSI
	current    atomic.Pointer[session]
	dialect    dialect
}

// New returns a bearer that connects when it is run.
func New(o Options, log *slog.Logger) *Bearer {
	o.Timeout = cmp.Or(o.Timeout, sds.DefaultTimeout)
	registered := append([]idmap.ISSI{o.ISSI}, o.Identities...)
	slices.Sort(registered)
	return &Bearer{Monitor: sds.NewMonitor(log), options: o, registered: slices.Compact(registered)}
}

// Run implements sds.Bearer.
func (b *Bearer) Run(ctx context.Context, r sds.Receiver) error {
	b.Redial(ctx, func(ctx context.Context) error {
		conn, err := b.dial(ctx)
		if err != nil {
			return err
		}
		defer conn.CloseNow() //nolint:errcheck // the session's own error says more
		return runSession(ctx, b, conn, r)
	})
	return nil
}

// Carries implements sds.Selective: the source must be registered.
func (b *Bearer) Carries(m sds.Message) bool {
	_, registered := slices.BinarySearch(b.registered, cmp.Or(m.From, b.options.ISSI))
	return registered
}

// Send implements sds.Bearer. It waits for the SDS report of a server that sends
// them, and otherwise until the server has read the message.
func (b *Bearer) Send(ctx context.Context, m sds.Message) error {
	if err := m.ValidateDownlink(); err != nil {
		return err
	}
	if !b.Carries(m) {
		return fmt.Errorf("%d is not among the bearer's identities", m.From)
	}
	s := b.current.Load()
	if s == nil || !b.Up() {
		return sds.ErrDown
	}
	return s.send(ctx, m)
}
