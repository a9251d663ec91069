// Package link is the bearer over a gRPC stream, which a connector opens to join
// the gateway to a vendor's library.
package link

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
)

// startTime is how long a connector that is a moment early waits for the bearer to run.
const startTime = time.Second

var (
	errStopped  = status.Error(codes.Unavailable, "the bearer is not running")
	errReplaced = status.Error(codes.Aborted, "another connector attached to this bearer")
)

// Server is the LinkService: it gives each stream to the bearer that it names.
// The zero Server has no bearers.
type Server struct {
	iwfv1.UnimplementedLinkServiceServer
	// Gateway may be nil.
	Gateway Gateway
	bearers map[string]*Bearer
}

// Gateway is what a link asks of an *iwf.Gateway besides taking its messages.
type Gateway interface {
	Owned() (partitions uint64)
	Backlogged() bool
}

// Options describes one link.
type Options struct {
	Name string
	// Home is the only network that a message may name as its source's.
	Home sds.Network
	// Timeout is the wait for credit and a delivery result. Zero is sds.DefaultTimeout.
	Timeout time.Duration
}

// Add returns a new bearer. It is called before the server serves.
func (s *Server) Add(o Options, log *slog.Logger) *Bearer {
	o.Timeout = cmp.Or(o.Timeout, sds.DefaultTimeout)
	b := &Bearer{Monitor: sds.NewMonitor(log), server: s, options: o, begun: make(chan struct{})}
	if s.bearers == nil {
		s.bearers = map[string]*Bearer{}
	}
	s.bearers[o.Name] = b
	return b
}

// Attach implements iwfv1.LinkServiceServer.
func (s *Server) Attach(stream iwfv1.LinkService_AttachServer) error {
	first := new(frame)
	if err := stream.RecvMsg(first); err != nil {
		return err
	}
	name, names := first.head.GetBearer(), slices.Sorted(maps.Keys(s.bearers))
	if name == "" && len(names) == 1 {
		name = names[0]
	}
	b := s.bearers[name]
	if b == nil {
		return status.Errorf(codes.NotFound, "no link is named %.64q: the bearers of type link are %q", name, names)
	}
	return b.attach(stream, first)
}

// Bearer is one link, with at most one connector at a time.
type Bearer struct {
	*sds.Monitor
	server  *Server
	options Options

	// begun is closed when Run is first called.
	begun chan struct{}
	begin sync.Once

	mu sync.Mutex
	// receiver is set while Run runs.
	receiver sds.Receiver
	current  *session
}

// Run implements sds.Bearer. It is the connector that connects again.
func (b *Bearer) Run(ctx context.Context, r sds.Receiver) error {
	b.mu.Lock()
	b.receiver = r
	b.mu.Unlock()
	b.begin.Do(func() { close(b.begun) })
	<-ctx.Done()
	b.mu.Lock()
	last := b.current
	b.receiver, b.current = nil, nil
	b.SetDown(nil)
	b.mu.Unlock()
	if last != nil {
		last.stop(errStopped)
	}
	return nil
}

func (b *Bearer) attach(stream iwfv1.LinkService_AttachServer, first *frame) error {
	select {
	case <-b.begun:
	case <-stream.Context().Done():
	case <-time.After(startTime):
	}
	b.mu.Lock()
	if b.receiver == nil {
		b.mu.Unlock()
		return errStopped
	}
	s, old := newSession(b, stream), b.current
	b.current = s
	if old != nil {
		b.SetDown(errors.New(status.Convert(errReplaced).Message()))
	}
	b.mu.Unlock()
	if old != nil {
		old.stop(errReplaced)
	}

	err := s.run(first)

	b.mu.Lock()
	defer b.mu.Unlock()
	if b.current == s {
		b.current = nil
		b.SetDown(errors.New("the connector left: " + status.Convert(err).Message()))
	}
	if errors.Is(err, errClosed) {
		return nil
	}
	return err
}

// credited brings the bearer up, unless s has been replaced.
func (b *Bearer) credited(s *session) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.current == s {
		b.SetUp()
	}
}

// Send implements sds.Bearer. It waits for credit, and then for the delivery result.
func (b *Bearer) Send(ctx context.Context, m sds.Message) error {
	if err := m.ValidateDownlink(); err != nil {
		return err
	}
	m.Data = slices.Clone(m.Data) // the stream may write it after ctx has ended
	packed, err := Pack(m)
	if packed == nil {
		return err
	}
	b.mu.Lock()
	s := b.current
	b.mu.Unlock()
	if s == nil || !b.Up() {
		return sds.ErrDown
	}
	return s.send(ctx, packed)
}
