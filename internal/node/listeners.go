package node

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"time"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/node/config"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/admin"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/auth"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/console"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/mapcsv"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/quickconn"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/telemetry"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/tlsconf"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// streamGrace is how long calls may go on once all else has stopped. Streams never end by themselves.
const streamGrace = 500 * time.Millisecond

// listener is the admin or the HTTP port.
type listener struct {
	net.Listener
	// keys is nil without TLS.
	keys  *tlsconf.Keys
	serve func() error
	drain func()
}

// bind takes the ports first, so that a clash is found before a large store is loaded.
func (n *Node) bind(ctx context.Context, c *config.Config) error {
	for _, l := range []struct {
		block    string
		settings auth.Listener
		into     *listener
	}{{"admin", c.Admin, &n.admin}, {"http", c.HTTP.Listener, &n.http}} {
		var err error
		if l.settings.TLS.Enabled() {
			if l.into.keys, err = tlsconf.Load(l.settings.TLS); err != nil {
				return c.Explain(l.block+".tls", err)
			}
		}
		if l.into.Listener, err = new(net.ListenConfig).Listen(ctx, "tcp", l.settings.Listen); err != nil {
			return c.Explain(l.block, fmt.Errorf("listen: %w", err))
		}
		n.onClose(func(context.Context) error { _ = l.into.Close(); return nil }) // closed already if it was served
	}
	return nil
}

func (n *Node) buildAPI(_ context.Context, c *config.Config) (err error) {
	if n.guard, err = auth.New(c.Auth, n.logs.Audit); err != nil {
		return c.Explain("auth", err)
	}
	api := admin.New(admin.Options{
		Gateway: n.Gateway, Directory: n.Directory, Tap: &n.Tap, Audit: n.logs.Audit, ISSI: c.TETRA.Network.ISSI,
		Profiles: func() []string { return n.config.Load().TETRA.Radio.ProfileNames() },
		Home:     mapcsv.Network{MCC: c.TETRA.Network.MCC, MNC: c.TETRA.Network.MNC},
		Describe: n.describe,
		History:  n.history,
		Bars: func(w iwf.Watcher, action iwf.Action, target idmap.Home) string {
			return n.config.Load().Bars(w, action, target)
		},
		Backup:  n.backup,
		Restore: func(ctx context.Context, r io.Reader) error { _, err := n.store.Restore(ctx, r); return err },
	})
	server := admin.NewServer(api, n.guard, n.admin.keys)
	iwfv1.RegisterLinkServiceServer(server, n.bearers.Link)
	iwfv1.RegisterTalkerServiceServer(server, n.talker)
	n.admin.serve, n.admin.drain = func() error { return server.Serve(quickconn.Listener{Listener: n.admin.Listener}) }, server.Drain
	n.onClose(func(ctx context.Context) error {
		ctx, cancel := context.WithTimeout(ctx, streamGrace)
		defer cancel()
		server.Shutdown(ctx)
		return nil
	})

	pages, err := console.New(console.Options{Config: c.HTTP, Guard: n.guard, API: api, Log: n.logs.Log})
	if err != nil {
		return c.Explain("http", err)
	}
	n.buildHTTP(pages)
	return nil
}

// backup writes all that was acknowledged before the call, on any node.
func (n *Node) backup(ctx context.Context, w io.Writer) error {
	if n.cluster != nil {
		if err := n.cluster.Settle(ctx); err != nil {
			return err
		}
	}
	_, err := n.store.Backup(ctx, w)
	return err
}

func (n *Node) buildHTTP(pages http.Handler) {
	mux := http.NewServeMux()
	mux.Handle("/", pages)
	mux.Handle("GET /metrics", n.guard.Require(auth.MethodMetrics, n.telemetry.Metrics()))
	mux.Handle("GET /healthz", telemetry.Live())
	mux.Handle("GET /readyz", telemetry.Ready(n.ready))
	server := &http.Server{
		Handler: mux, ReadHeaderTimeout: 10 * time.Second, IdleTimeout: 2 * time.Minute,
		ErrorLog: slog.NewLogLogger(n.logs.Log.Handler(), slog.LevelDebug),
	}
	n.http.serve = func() error {
		if n.http.keys == nil {
			return server.Serve(n.http.Listener)
		}
		return server.Serve(tls.NewListener(n.http.Listener, n.http.keys.Server(tls.VerifyClientCertIfGiven, "h2", "http/1.1")))
	}
	n.onClose(func(context.Context) error { return server.Close() })
}

// ready does not depend on the store or the bearers. Reports flow without the
// one, and a link connector must be able to reach a node that has none of the other.
func (n *Node) ready() error {
	if n.draining.Load() {
		return errors.New("shutting down")
	}
	return nil
}

// serve opens both ports. Closing their servers is what ends these goroutines.
func (n *Node) serve() {
	n.background("admin listener", func(context.Context) error { return n.admin.serve() })
	n.background("HTTP listener", func(context.Context) error { return n.http.serve() })
	n.onClose(func(context.Context) error { n.admin.drain(); return nil })
}

// AdminAddress returns where the gRPC API listens.
func (n *Node) AdminAddress() string { return n.admin.Addr().String() }

// HTTPAddress returns where the console and the metrics are served.
func (n *Node) HTTPAddress() string { return n.http.Addr().String() }
