package network

import (
	"context"
	"log/slog"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/bearer/link"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
)

const (
	// linkBacklog bounds the messages kept until the gateway acknowledges them.
	linkBacklog = 1 << 18
	linkBatch   = 1024
	linkCredit  = 4096
)

// Link is a connector. What the gateway has not acknowledged, it sends again on its next stream.
type Link struct {
	*sds.Monitor
	fleet Fleet
	name  string
	wake  chan struct{}

	mu sync.Mutex
	// kept are the messages not yet acknowledged. The first sent of them went on this stream.
	kept         []*iwfv1.Sds
	sent, credit int
	results      []*iwfv1.DeliveryResult
	acknowledged uint64
	hangUp       context.CancelFunc
}

// NewLink returns a connector for the bearer with that name.
func NewLink(f Fleet, name string, log *slog.Logger) *Link {
	return &Link{Monitor: sds.NewMonitor(log), fleet: f, name: name, wake: make(chan struct{}, 1), hangUp: func() {}}
}

// Uplink queues a message for the gateway.
func (l *Link) Uplink(m sds.Message) {
	m.Data = slices.Clone(m.Data)
	if packed, _ := link.Pack(m); packed != nil {
		l.Forward(packed)
	}
}

// Forward queues a message as it is, unless the backlog is full.
func (l *Link) Forward(m *iwfv1.Sds) {
	l.mu.Lock()
	if len(l.kept) < linkBacklog {
		l.kept = append(l.kept, m)
	}
	l.mu.Unlock()
	l.signal()
}

// Acknowledged returns the number of messages that are safe with the gateway.
func (l *Link) Acknowledged() uint64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.acknowledged
}

// HangUp ends the stream. Run opens another.
func (l *Link) HangUp() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.hangUp()
}

func (l *Link) signal() {
	select {
	case l.wake <- struct{}{}:
	default:
	}
}

// Run stays attached to the gateway until ctx ends.
func (l *Link) Run(ctx context.Context, gateway grpc.ClientConnInterface) {
	l.Redial(ctx, func(ctx context.Context) error {
		ctx, hangUp := context.WithCancel(ctx)
		defer hangUp()
		g, ctx := errgroup.WithContext(ctx)
		stream, err := iwfv1.NewLinkServiceClient(gateway).Attach(ctx)
		if err != nil {
			return err
		}
		l.mu.Lock()
		l.sent, l.credit, l.results, l.hangUp = 0, 0, nil, hangUp
		l.mu.Unlock()
		g.Go(func() error { return l.read(stream) })
		l.write(ctx, stream)
		return g.Wait()
	})
}

// write leaves it to read to say why a stream failed.
func (l *Link) write(ctx context.Context, stream iwfv1.LinkService_AttachClient) {
	for frame := (&iwfv1.AttachRequest{Bearer: l.name, Credit: linkCredit}); ; frame = l.nextFrame() {
		if frame != nil {
			if err := stream.Send(frame); err != nil {
				return
			}
			continue
		}
		select {
		case <-ctx.Done():
			return
		case <-l.wake:
		}
	}
}

func (l *Link) nextFrame() *iwfv1.AttachRequest {
	l.mu.Lock()
	defer l.mu.Unlock()
	n := min(len(l.kept)-l.sent, l.credit, linkBatch)
	if n == 0 && len(l.results) == 0 {
		return nil
	}
	frame := &iwfv1.AttachRequest{Messages: l.kept[l.sent : l.sent+n], Results: l.results, Credit: uint32(len(l.results))}
	l.sent, l.credit, l.results = l.sent+n, l.credit-n, nil
	return frame
}

func (l *Link) read(stream iwfv1.LinkService_AttachClient) error {
	var acknowledged uint64
	for {
		frame, err := stream.Recv()
		if err != nil {
			return err
		}
		l.SetUp()
		var results []*iwfv1.DeliveryResult
		for _, m := range frame.GetMessages() {
			results = append(results, l.deliver(m))
		}
		safe := max(frame.GetAcknowledged(), acknowledged) - acknowledged
		acknowledged += safe
		l.mu.Lock()
		safe = min(safe, uint64(l.sent))
		l.kept, l.sent, l.acknowledged = l.kept[safe:], l.sent-int(safe), l.acknowledged+safe
		l.credit += int(frame.GetCredit())
		l.results = append(l.results, results...)
		l.mu.Unlock()
		l.signal()
	}
}

func (l *Link) deliver(packed *iwfv1.Sds) *iwfv1.DeliveryResult {
	result := &iwfv1.DeliveryResult{Id: packed.GetId(), Outcome: iwfv1.DeliveryResult_OUTCOME_ACCEPTED}
	m, err := link.Unpack(packed, nil)
	if err != nil {
		result.Outcome, result.Detail = iwfv1.DeliveryResult_OUTCOME_FAILED, err.Error()
		return result
	}
	if !l.fleet.Reachable(m.To) {
		result.Outcome = iwfv1.DeliveryResult_OUTCOME_UNREACHABLE
	}
	l.fleet.Send(m)
	return result
}
