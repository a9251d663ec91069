package demo

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/node"
	"github.com/tetra-iwf/tetra-iwf/internal/node/config"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/fleet"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/lms"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/network"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
)

const anyPort = "127.0.0.1:0"

// The terminals of the tour are behind a PEI port, and the rest of the fleet behind the gRPC link.
const (
	lastOnPEI = rescue
	settings  = `
store: %q
history: {keep: 6h, store: %q}
log: {level: warn, audit: %q}
admin: {listen: %q}
http: {listen: %q}
gateway: {share_talker: true, poll_floor: 2s, sample_interval: 2s}
mc:
  identity: %q
  listen: [%q]
  peers: [{name: lms, mode: server, identity: %q, address: %q, dispatchers: [%q]}]
tetra:
  issi: %d
  requesters: [%d]
  destinations: [{to: %[12]d, reports: [emergency, talker]}]
  bearers:
    - {type: pei, address: "tcp://%s", rate: 50, ranges: [1-%d]}
    - {type: link, rate: 20000, ranges: [%d-999999]}
`
)

// world is the gateway with both its neighbours.
type world struct {
	node  *node.Node
	admin *grpc.ClientConn
	fleet *fleet.Fleet
	lms   *lms.LMS
	// reports has the LMS's latest, as many as it holds.
	reports chan lms.Report
	// steps stop the rest, last first.
	steps []func() error
}

func (w *world) onClose(step func() error) { w.steps = append(w.steps, step) }

// close stops the gateway first, or it would warn that its neighbours are gone.
func (w *world) close() (err error) {
	if w.node != nil {
		ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
		defer cancel()
		err = w.node.Close(ctx)
	}
	for _, step := range slices.Backward(w.steps) {
		err = errors.Join(err, step())
	}
	return err
}

// background runs a part until the world closes.
func (w *world) background(run func(context.Context)) {
	ctx, cancel := context.WithCancel(context.Background())
	var done sync.WaitGroup
	done.Go(func() { run(ctx) })
	w.onClose(func() error { cancel(); done.Wait(); return nil })
}

func (w *world) start(ctx context.Context, o Options) error {
	w.fleet = fleet.New(fleet.Config{Gateway: gateway, Seed: seed}, mixedFleet(o.Radios)...)
	w.fleet.Dispatcher(dispatcher)
	port, err := new(net.ListenConfig).Listen(ctx, "tcp", anyPort)
	if err != nil {
		return err
	}
	pei := network.NewPEI(w.fleet, network.PEIOptions{ISSI: gateway})
	w.background(func(ctx context.Context) { _ = pei.Serve(ctx, port) }) // a failure shows as a bearer that is down
	link := network.NewLink(w.fleet, "", slog.New(slog.DiscardHandler))
	w.fleet.SetUplink(func(m sds.Message) {
		if m.From <= lastOnPEI {
			pei.Uplink(m)
		} else {
			link.Uplink(m)
		}
	})
	w.background(w.fleet.Run)

	if err := w.startLMS(); err != nil {
		return err
	}
	if err := w.startGateway(ctx, o, port.Addr()); err != nil {
		return err
	}
	if w.admin, err = grpc.NewClient(w.node.AdminAddress(), grpc.WithTransportCredentials(insecure.NewCredentials())); err != nil {
		return err
	}
	w.onClose(w.admin.Close)
	w.background(func(ctx context.Context) { link.Run(ctx, w.admin) })
	return await(ctx, "the bearers to come up", func() bool {
		status, err := iwfv1.NewGatewayServiceClient(w.admin).GetStatus(ctx, &iwfv1.GetStatusRequest{})
		return err == nil && !slices.ContainsFunc(status.GetBearers(), func(b *iwfv1.BearerStatus) bool { return !b.GetUp() })
	})
}

func (w *world) startLMS() (err error) {
	w.reports = make(chan lms.Report, 256)
	w.lms, err = lms.New(lms.Config{Mode: lms.Server, Listen: "tcp://" + anyPort, Users: mcUsers(), OnReport: func(r lms.Report) {
		select {
		case w.reports <- r:
		default: // after the tour nobody reads them
		}
	}})
	if err == nil {
		w.onClose(func() error { w.lms.Close(); return nil })
	}
	return err
}

func (w *world) startGateway(ctx context.Context, o Options, pei net.Addr) error {
	folder, err := os.MkdirTemp("", "iwf-demo-")
	if err != nil {
		return err
	}
	w.onClose(func() error { return os.RemoveAll(folder) })
	defaults, err := config.Load("")
	if err != nil {
		return err
	}
	c, err := config.Parse("demo", fmt.Appendf(nil, settings,
		filepath.Join(folder, "iwf.db"), filepath.Join(folder, "history"), filepath.Join(folder, "audit.log"),
		choose(ctx, o.Admin, defaults.Admin.Listen), choose(ctx, o.HTTP, defaults.HTTP.Listen),
		lms.DefaultGatewayIdentity, "tcp://"+anyPort, lms.DefaultIdentity, w.lms.Address(), lms.DefaultRequester,
		gateway, dispatcher, pei, lastOnPEI, lastOnPEI+1))
	if err != nil {
		return err
	}
	if w.node, err = node.Start(ctx, c, o.Version, o.Log); err != nil {
		return err
	}
	if _, err := w.node.Directory.Import(ctx, mappings(w.fleet.Radios()), false); err != nil {
		return err
	}
	if err := w.node.Gateway.SetGroups(ctx, company); err != nil {
		return err
	}
	return w.lms.SetGateway(w.node.SIPAddresses()[0])
}

// choose returns the address that was asked for, else the usual one if it is free, else any.
func choose(ctx context.Context, asked, usual string) string {
	if asked != "" {
		return asked
	}
	l, err := new(net.ListenConfig).Listen(ctx, "tcp", usual)
	if err != nil {
		return anyPort
	}
	l.Close()
	return usual
}

// id returns the MC service ID of a radio.
func (w *world) id(issi idmap.ISSI) string { return radioID(w.fleet.Radios()[issi-patrol]) }

// await returns once done is true.
func await(ctx context.Context, what string, done func() bool) error {
	const patience = 30 * time.Second
	ctx, cancel := context.WithTimeoutCause(ctx, patience, fmt.Errorf("waited %v for %s", patience, what))
	defer cancel()
	for !done() {
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-time.After(10 * time.Millisecond):
		}
	}
	return nil
}

// accepted turns a SIP refusal into an error.
func accepted(response lms.Response, err error) error {
	if err == nil && response.Status/100 != 2 {
		return fmt.Errorf("the gateway answered %v", response)
	}
	return err
}
