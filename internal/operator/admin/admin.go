// Package admin implements the gRPC admin API. Its services expect the caller
// in the context, where package auth puts it after checking their roles.
package admin

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/auth"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/mapcsv"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/tap"
	"github.com/tetra-iwf/tetra-iwf/internal/state/history"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

const (
	defaultPage = 100
	maxPage     = 10_000
	// batchSize is the entries in one message of a stream, well within gRPC's 4 MB.
	batchSize = 1000
	// refreshWait is how long a read waits for other nodes' changes before it answers from memory.
	refreshWait = time.Second
)

// Options is what the API is made of. All but History and Bars is required.
type Options struct {
	Gateway   *iwf.Gateway
	Directory *idmap.Directory
	Tap       *tap.Hub
	History   *history.History
	Audit     *slog.Logger
	// ISSI is the gateway's own, which no user may have.
	ISSI idmap.ISSI
	// Home is the network whose radios a file may give by their ITSI. It may be zero.
	Home mapcsv.Network
	// Profiles returns the names of the radio profiles as they are now.
	Profiles func() []string
	// Describe fills in the version, node, store, bearers, peers, nodes and warnings.
	Describe func(*iwfv1.Status)
	// Bars says why the configuration refuses a watcher whatever the policy says, or nothing.
	Bars    func(w iwf.Watcher, action iwf.Action, target idmap.Home) string
	Backup  func(context.Context, io.Writer) error
	Restore func(context.Context, io.Reader) error
}

// API implements the services for mappings, locations, emergencies, the policy and the gateway.
type API struct {
	iwfv1.UnimplementedMappingServiceServer
	iwfv1.UnimplementedLocationServiceServer
	iwfv1.UnimplementedGatewayServiceServer
	iwfv1.UnimplementedEmergencyServiceServer
	iwfv1.UnimplementedPolicyServiceServer
	groupService
	iwfv1.UnimplementedHistoryServiceServer

	o       Options
	started time.Time
	life    context.Context
	end     context.CancelFunc
}

// New returns the API. It starts nothing.
func New(o Options) *API {
	a := &API{o: o, started: time.Now()}
	a.life, a.end = context.WithCancel(context.Background())
	return a
}

// EndStreams ends every watch, position stream and trace with UNAVAILABLE, as a stop must.
func (a *API) EndStreams() { a.end() }

var errStopping = status.Error(codes.Unavailable, "the gateway is stopping")

func watcher(ctx context.Context) iwf.Watcher {
	return iwf.Watcher{Sink: iwf.OperatorSink, ID: auth.FromContext(ctx).Name}
}

// refresh lets a caller read at one node what they wrote at another. With the
// store out of reach, what is in memory is still worth giving.
func (a *API) refresh(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, refreshWait)
	defer cancel()
	_ = a.o.Directory.Refresh(ctx)
}

// resolve returns the mapping of a request's user field.
func (a *API) resolve(ctx context.Context, user string) (idmap.Mapping, error) {
	m, err := a.o.Directory.Resolve(user)
	if errors.Is(err, idmap.ErrNotFound) {
		a.refresh(ctx)
		m, err = a.o.Directory.Resolve(user)
	}
	return m, asField("user", err)
}

// record writes who did what to whom in the audit log, and returns err as a gRPC status.
func (a *API) record(ctx context.Context, action, target string, err error, more ...slog.Attr) error {
	caller := auth.FromContext(ctx)
	attrs := append([]slog.Attr{
		slog.String("peer", iwf.OperatorSink), slog.String("requester", caller.Name), slog.String("from", caller.Address),
		slog.String("target", target), slog.String("outcome", classify(err).outcome),
	}, more...)
	if err != nil {
		attrs = append(attrs, slog.String("error", status.Convert(err).Message()))
	}
	a.o.Audit.LogAttrs(ctx, slog.LevelInfo, action, attrs...)
	return toStatus(err)
}

func pageSize(asked int32) (int, error) {
	switch {
	case asked < 0:
		return 0, invalid("page_size", "must not be negative")
	case asked == 0:
		return defaultPage, nil
	}
	return min(int(asked), maxPage), nil
}

func convertAll[From, To any](from []From, convert func(From) To) []To {
	to := make([]To, len(from))
	for i, v := range from {
		to[i] = convert(v)
	}
	return to
}
