// Package node puts one running gateway together from a configuration, and
// takes it apart again in the order that loses nothing.
package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/mc"
	"github.com/tetra-iwf/tetra-iwf/internal/mc/talker"
	"github.com/tetra-iwf/tetra-iwf/internal/node/config"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/auth"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/feed"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/tap"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/telemetry"
	"github.com/tetra-iwf/tetra-iwf/internal/state/history"
	"github.com/tetra-iwf/tetra-iwf/internal/state/store"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/air"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/bearer"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/radio"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/requester"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// Node is a running gateway.
type Node struct {
	Gateway   *iwf.Gateway
	Directory *idmap.Directory
	Tap       tap.Hub

	version, name string
	// started is the configuration at the start, and config the latest.
	started     *config.Config
	config      atomic.Pointer[config.Config]
	logs        *telemetry.Logs
	telemetry   *telemetry.Telemetry
	store       *store.Store
	cluster     member // nil on the embedded store
	history     *history.History
	bearers     *bearer.Set
	router      *air.Router
	radios      *radio.Source
	requesters  *requester.Service
	talker      *talker.Service
	mc          *mc.Peers
	feeds       *feed.Set
	guard       *auth.Guard
	admin, http listener

	// startWarnings hold until a restart, and warnings has them with those of the latest configuration.
	startWarnings []string
	warnings      atomic.Pointer[[]string]

	draining atomic.Bool
	failed   chan error
	// steps are what Close does, last first.
	steps []func(context.Context) error
}

// member is a node's part in a cluster. It is an interface because each package that can
// reach the Redis client's types takes seconds longer to compile.
type member interface {
	iwf.Cluster
	air.Elsewhere
	start(ctx context.Context) error
	Settle(ctx context.Context) error
	Leave(ctx context.Context) error
	Close(ctx context.Context) error
	reloadTLS(c *config.Config) error
	describe() []*iwfv1.NodeStatus
}

// Start returns a gateway that has loaded its store and is listening. It logs to stderr.
// ctx bounds only the start.
func Start(ctx context.Context, c *config.Config, version string, stderr io.Writer) (*Node, error) {
	host, _ := os.Hostname() // without one, the node has no name
	n := &Node{started: c, version: version, name: cmp.Or(c.Cluster.Name, host), failed: make(chan error, 1)}
	n.config.Store(c)
	var err error
	if n.logs, err = telemetry.OpenLogs(c.Log, stderr); err != nil {
		return nil, c.Explain("log", err)
	}
	n.onClose(func(context.Context) error { return n.logs.Close() })
	for _, step := range []func(context.Context, *config.Config) error{
		n.startTelemetry, n.bind, n.openStore, n.buildCore, n.buildHistory, n.buildTETRA, n.buildMC, n.buildFeeds, n.buildAPI, n.run, n.runFeeds, n.scheduleBackups, n.watchSignIn,
	} {
		if err := step(ctx, c); err != nil {
			ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
			defer cancel()
			_ = n.Close(ctx) // the first error is the one to show
			return nil, err
		}
	}
	n.logs.Log.Info("ready", "version", version, "admin", n.AdminAddress(), "http", n.HTTPAddress(),
		"sip", strings.Join(n.SIPAddresses(), ","), "store", n.store.Status().Location, "mappings", n.Directory.Len(),
		"mc_http", strings.Join(n.mcHTTPAddresses(), ","))
	return n, nil
}

func (n *Node) onClose(step func(context.Context) error) { n.steps = append(n.steps, step) }

// Close refuses new work, finishes or saves what is under way, and stops.
func (n *Node) Close(ctx context.Context) error {
	n.draining.Store(true)
	var errs []error
	for _, step := range slices.Backward(n.steps) {
		errs = append(errs, step(ctx))
	}
	n.steps = nil
	return errors.Join(errs...)
}

// Failed delivers the error of a part that stopped by itself. The node should then be closed.
func (n *Node) Failed() <-chan error { return n.failed }

// background runs a part until the function that it returns is called.
func (n *Node) background(name string, run func(context.Context) error) (stop func(context.Context) error) {
	ctx, cancel := context.WithCancel(context.Background())
	var done sync.WaitGroup
	done.Go(func() {
		err := run(ctx)
		if err != nil && ctx.Err() == nil && !n.draining.Load() && !errors.Is(err, net.ErrClosed) {
			select {
			case n.failed <- fmt.Errorf("%s: %w", name, err):
			default:
			}
		}
	})
	return func(context.Context) error {
		cancel()
		done.Wait()
		return nil
	}
}

func (n *Node) startTelemetry(ctx context.Context, _ *config.Config) (err error) {
	if n.telemetry, err = telemetry.Start(ctx, n.version, n.name, n.logs.Log); err != nil {
		return err
	}
	n.onClose(func(ctx context.Context) error {
		ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
		defer cancel()
		if err := n.telemetry.Shutdown(ctx); err != nil {
			n.logs.Log.Warn("the last telemetry was not sent", "error", err)
		}
		return nil
	})
	return nil
}

func (n *Node) buildCore(ctx context.Context, c *config.Config) error {
	options := iwf.Options{Directory: n.Directory, Store: n.store, Config: c.Gateway, Log: n.logs.Log, Audit: n.logs.Audit}
	options.Journal = n.openJournal(c)
	n.noteWarnings(c)
	n.cluster = n.joinCluster(c)
	options.Cluster = n.cluster
	n.Gateway = iwf.New(options)
	n.Gateway.SetSink(iwf.OperatorSink, nil, iwf.SinkOptions{Knows: func(name string) bool { return n.config.Load().HasOperator(name) }})
	stop, err := observeGateway(n.Gateway.Stats)
	if err != nil {
		return err
	}
	n.onClose(func(context.Context) error { return stop() })
	return n.setPolicy(ctx, c)
}

// run starts the parts. The bearers come up once the core knows its targets, so
// that no report finds it empty, and go down after it, so that it can drain.
func (n *Node) run(ctx context.Context, c *config.Config) error {
	stopBearers := func(context.Context) error { return nil }
	n.onClose(func(ctx context.Context) error { return stopBearers(ctx) })
	if n.cluster != nil {
		n.onClose(n.cluster.Close)
	}
	n.onClose(n.Gateway.Close)
	stopListening := n.Directory.Listen(func(e idmap.Event) { n.Gateway.Remap(e.Touched()...) })
	n.onClose(func(context.Context) error { stopListening(); return nil })
	n.setFallback(c)
	if err := n.Gateway.Start(ctx); err != nil {
		return err
	}
	if n.cluster == nil {
		n.store.SetOwner(n.Gateway)
	} else if err := n.cluster.start(ctx); err != nil {
		return err
	}
	stopBearers = n.background("bearers", func(ctx context.Context) error { return n.router.Run(ctx, n.radios) })
	n.onClose(n.background("requesters", n.requesters.Run))
	if n.cluster != nil {
		n.onClose(n.cluster.Leave)
	}
	n.mc.Start()
	n.onClose(n.mc.Drain)
	n.serve()
	return nil
}

func (n *Node) scheduleBackups(_ context.Context, c *config.Config) error {
	if c.Backups.Folder != "" {
		n.onClose(n.background("backups", func(ctx context.Context) error {
			n.store.KeepBackups(ctx, c.Backups, n.backup)
			return nil
		}))
	}
	return nil
}
