package console

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"sync"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/auth"
)

const (
	// heartbeat is how often a stream shows that it lives, so that a page can tell
	// a quiet fleet from a lost gateway.
	heartbeat = 3 * time.Second
	// stallTimeout ends a stream that the browser has stopped reading.
	stallTimeout = 30 * time.Second
	// maxOnMap is the most users that one page is sent, besides those in an emergency.
	maxOnMap = 20_000
)

// inProcess is the server's end of a gRPC stream whose client is this package.
// The admin API uses only the methods defined here.
type inProcess[In, Out any] struct {
	grpc.ServerStream
	ctx  context.Context
	send func(*Out) error
	// pending is the client's one message, until it is received.
	pending *In
}

func (s *inProcess[In, Out]) Context() context.Context    { return s.ctx }
func (s *inProcess[In, Out]) Send(out *Out) error         { return s.send(out) }
func (s *inProcess[In, Out]) SendAndClose(out *Out) error { return s.send(out) }

func (s *inProcess[In, Out]) Recv() (*In, error) {
	if s.pending == nil {
		return nil, io.EOF
	}
	in := s.pending
	s.pending = nil
	return in, nil
}

// A frame is one line of a stream to the browser.
type frame struct {
	// Time is the gateway's, by which the page works out ages whatever its own clock says.
	Time    time.Time       `json:"time"`
	Message json.RawMessage `json:"message,omitempty"`
	// Emergencies is the register, in a stream of positions that was asked for it.
	Emergencies json.RawMessage `json:"emergencies,omitempty"`
	// Partial says that users were left out.
	Partial bool     `json:"partial,omitempty"`
	Error   *failure `json:"error,omitempty"`
}

// frames writes a stream as JSON lines.
type frames struct {
	mu sync.Mutex
	w  http.ResponseWriter
}

func (f *frames) write(line frame) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	control := http.NewResponseController(f.w)
	line.Time = time.Now()
	// A connection that has no deadlines is written without one.
	_ = control.SetWriteDeadline(line.Time.Add(stallTimeout))
	defer func() { _ = control.SetWriteDeadline(time.Time{}) }()
	if err := json.NewEncoder(f.w).Encode(line); err != nil {
		return err
	}
	return control.Flush()
}

func (f *frames) send(message proto.Message, partial bool) error {
	body, err := asJSON.Marshal(message)
	if err != nil {
		return err
	}
	return f.write(frame{Message: body, Partial: partial})
}

// stream runs a streaming method until it ends, the browser goes, or the caller loses the right to it.
func stream(w http.ResponseWriter, r *http.Request, run func(context.Context, *frames) error) {
	w.Header().Set("Content-Type", "application/x-ndjson")
	// This asks a proxy in front to pass each line on at once.
	w.Header().Set("X-Accel-Buffering", "no")
	out := &frames{w: w}
	ctx, stop := context.WithCancelCause(r.Context())
	var beating sync.WaitGroup
	beating.Go(func() {
		tick := time.NewTicker(heartbeat)
		defer tick.Stop()
		for {
			select {
			case <-ctx.Done():
				return
			case <-tick.C:
			}
			if err := out.write(frame{}); err != nil {
				stop(err)
			}
		}
	})
	stop(run(ctx, out))
	beating.Wait()
	if reason, ok := status.FromError(context.Cause(ctx)); ok {
		_ = out.write(frame{Error: failureOf(reason.Err())})
	}
}

func (c *console) traceMessages(w http.ResponseWriter, r *http.Request) error {
	in := new(iwfv1.TraceMessagesRequest)
	if err := readMessage(w, r, in); err != nil {
		return err
	}
	stream(w, r, func(ctx context.Context, out *frames) error {
		return c.API.TraceMessages(in, &inProcess[iwfv1.TraceMessagesRequest, iwfv1.TraceMessagesResponse]{
			ctx: ctx, send: func(m *iwfv1.TraceMessagesResponse) error { return out.send(m, false) },
		})
	})
	return nil
}

func (c *console) streamPositions(w http.ResponseWriter, r *http.Request) error {
	in := new(iwfv1.StreamPositionsRequest)
	if err := readMessage(w, r, in); err != nil {
		return err
	}
	shown := crowd{limit: maxOnMap, members: map[uint32]struct{}{}}
	// The register shares this connection, as a browser has only six for all its tabs.
	withRegister := r.URL.Query().Get("with") == "emergencies" &&
		auth.FromContext(r.Context()).May(iwfv1.EmergencyService_WatchEmergencies_FullMethodName)
	stream(w, r, func(ctx context.Context, out *frames) error {
		ctx, stop := context.WithCancelCause(ctx)
		var watching sync.WaitGroup
		defer watching.Wait()
		if withRegister {
			watching.Go(func() { stop(c.watchEmergencies(ctx, out)) })
		}
		stop(c.API.StreamPositions(in, &inProcess[iwfv1.StreamPositionsRequest, iwfv1.StreamPositionsResponse]{
			ctx: ctx, send: func(m *iwfv1.StreamPositionsResponse) error {
				m.Sightings = shown.admit(m.GetSightings())
				return out.send(m, shown.overflowed)
			},
		}))
		if cause := context.Cause(ctx); !errors.Is(cause, context.Canceled) {
			return cause
		}
		return nil
	})
	return nil
}

func (c *console) watchEmergencies(ctx context.Context, out *frames) error {
	return c.API.WatchEmergencies(&iwfv1.WatchEmergenciesRequest{}, &inProcess[iwfv1.WatchEmergenciesRequest, iwfv1.EmergencyList]{
		ctx: ctx, send: func(list *iwfv1.EmergencyList) error {
			body, err := asJSON.Marshal(list)
			if err != nil {
				return err
			}
			return out.write(frame{Emergencies: body})
		},
	})
}

// crowd is the users that one page has been sent, by ISSI. A national fleet would drown a browser.
type crowd struct {
	limit      int
	members    map[uint32]struct{}
	overflowed bool
}

// admit returns the sightings of members, of newcomers while there is room, and of every emergency.
func (c *crowd) admit(sightings []*iwfv1.Sighting) (admitted []*iwfv1.Sighting) {
	for _, s := range sightings {
		switch _, member := c.members[s.GetIssi()]; {
		case s.GetGone():
			if !member {
				continue
			}
			delete(c.members, s.GetIssi())
		case member:
		case len(c.members) < c.limit || s.GetEmergency():
			c.members[s.GetIssi()] = struct{}{}
		default:
			c.overflowed = true
			continue
		}
		admitted = append(admitted, s)
	}
	return admitted
}
