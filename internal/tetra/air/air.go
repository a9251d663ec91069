// Package air shares air time. Its Router picks the bearer for each SDS, holds
// every bearer to its rate, sends the most urgent message first, and merges
// what the bearers hear into one stream.
package air

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// ErrRefused is the iwf.ErrUnavailable of a network that is up and would not take
// one message, as when its destination is switched off.
var ErrRefused = fmt.Errorf("%w: the network refused the message", iwf.ErrUnavailable)

// Bearer is one way into the network, and the terms of its use.
type Bearer struct {
	sds.Bearer
	// Name is unique. Type is only shown.
	Name, Type string
	// Rate is the most messages sent in a second. Zero is no limit.
	Rate float64
	// Ranges are the destinations for which this bearer is the first choice.
	Ranges sds.Ranges
	// Queue is how many messages may wait. Zero is 30 seconds' worth, from 1,024 to 65,536.
	Queue int
	// MaxBits is the longest SDS that the network carries. Zero is sds.MaxBits.
	MaxBits int
	// Window is how many messages, each to another destination, may be in
	// Bearer.Send at once. Zero is one.
	Window int
}

// Outgoing is a message to send.
type Outgoing struct {
	Message sds.Message
	// Bearer is the profile's choice, and Via the one that the destination was last heard on.
	Bearer, Via string
	Priority    iwf.Priority
	// Deadline, if set, is when the message is no longer worth sending.
	Deadline time.Time
	// Trace, if set, carries the span that the message belongs to.
	Trace context.Context
	// Check, if set, is asked at the last moment whether the message may still go.
	// Its error is given to Sent, and no bearer is tried.
	Check func() error
	// Sent, if set, is called once, perhaps before Send returns, and must not block.
	// Its error wraps iwf.ErrBusy if there was no room or no air time, and
	// iwf.ErrUnavailable if no bearer could carry the message.
	Sent func(error)
}

// Handler takes what the bearers hear, from several goroutines.
type Handler interface {
	// Receive must not block, and must not keep m.Data. It reports whether m was
	// understood, as one that was read and then refused was.
	Receive(via string, m sds.Message) (understood bool)
	// Unreadable and Prefetch are those of sds.Receiver.
	Unreadable(via string, from idmap.ISSI, cause error)
	Prefetch(from []idmap.ISSI)
	// Sync returns once the events among the messages received so far are stored.
	Sync(ctx context.Context) error
}

// Elsewhere carries what no bearer of this node can, to SendLocal on another.
type Elsewhere interface {
	// Send must not block, and must call o.Sent, which is never nil, once.
	Send(o Outgoing)
}

// Router is all the bearers of one node.
type Router struct {
	log       *slog.Logger
	lanes     []*lane
	heard     *echoes
	elsewhere atomic.Pointer[Elsewhere]
	// unrouted counts the messages that found no bearer.
	unrouted atomic.Uint64
}

// New returns a router over bearers, which are tried in this order where nothing else decides.
func New(log *slog.Logger, bearers ...Bearer) *Router {
	r := &Router{log: log}
	for _, b := range bearers {
		r.lanes = append(r.lanes, newLane(r, b))
	}
	if len(bearers) > 1 {
		r.heard = newEchoes()
	}
	return r
}

// SetElsewhere sets where Send turns when no local bearer can carry a message.
func (r *Router) SetElsewhere(e Elsewhere) { r.elsewhere.Store(&e) }

// Run runs the bearers until ctx ends, and then fails what is still waiting. It is called once.
func (r *Router) Run(ctx context.Context, h Handler) error {
	unregister, err := r.observe()
	if err != nil {
		return err
	}
	g, ctx := errgroup.WithContext(ctx)
	for i, l := range r.lanes {
		g.Go(func() error {
			err := l.Run(ctx, uplink{h, l, int32(i)})
			if err != nil && ctx.Err() == nil {
				return fmt.Errorf("bearer %s: %w", l.Name, err)
			}
			return nil
		})
		g.Go(func() error { l.dispatch(ctx); return nil })
	}
	g.Go(func() error { r.watchStretch(ctx); return nil })
	return errors.Join(g.Wait(), unregister())
}

// Send queues o and never blocks. It keeps o.Message.Data until o.Sent is called.
func (r *Router) Send(o Outgoing) { r.start(&job{Outgoing: o}) }

// SendLocal is Send without the turn to Elsewhere: the far end of that path.
func (r *Router) SendLocal(o Outgoing) { r.start(&job{Outgoing: o, local: true}) }

// Budget returns that of the bearer which a message to issi would take now, or
// would take if any were up. It is nil if there is no such bearer.
func (r *Router) Budget(issi idmap.ISSI, bearer, via string) *iwf.Budget {
	if l := r.likely(issi, bearer, via); l != nil {
		return l.budget
	}
	return nil
}

// SendsAs reports whether the bearer that a message to a destination would take
// can give it the source from. A PEI radio cannot: it has one identity.
func (r *Router) SendsAs(from, to idmap.ISSI, bearer, via string) bool {
	l := r.likely(to, bearer, via)
	return l != nil && l.carries(sds.Message{From: from, To: to})
}

// MaxBits returns the longest SDS that the bearer which a message to a destination would take can carry.
func (r *Router) MaxBits(to idmap.ISSI, bearer, via string) int {
	if l := r.likely(to, bearer, via); l != nil {
		return l.MaxBits
	}
	return sds.MaxBits
}

func (r *Router) likely(to idmap.ISSI, bearer, via string) *lane {
	m := sds.Message{To: to}
	if l := r.choose(m, bearer, via, (*lane).Up); l != nil {
		return l
	}
	return r.choose(m, bearer, via, func(*lane) bool { return true })
}

// choose returns the usable lane that can carry m and has the best claim to its destination.
func (r *Router) choose(m sds.Message, bearer, via string, usable func(*lane) bool) *lane {
	var best *lane
	bestClaim := -1
	for _, l := range r.lanes {
		if claim := l.claim(m.To, bearer, via); claim > bestClaim && usable(l) && l.carries(m) && !l.mayLose(m, bearer, via) {
			best, bestClaim = l, claim
		}
	}
	return best
}

func (r *Router) start(j *job) {
	j.Priority = min(j.Priority, iwf.PriorityBacklog)
	j.Message.Urgent = j.Priority == iwf.PriorityEmergency
	j.startSpan()
	if err := j.Message.ValidateDownlink(); err != nil {
		j.finish(fmt.Errorf("%w: %w", iwf.ErrInvalid, err))
		return
	}
	r.route(j)
}

// route gives j to the best bearer that has not failed it yet.
func (r *Router) route(j *job) {
	m := j.Message
	l := r.choose(m, j.Bearer, j.Via, func(l *lane) bool {
		return l.Up() && !slices.Contains(j.tried, l) && (j.answers == 0 || l.Name == j.Bearer)
	})
	if l != nil {
		l.push(j)
		return
	}
	// A network that answered for itself would give another node the same answer.
	refused := j.failure != nil && !errors.Is(j.failure, sds.ErrDown)
	if e := r.elsewhere.Load(); e != nil && !j.local && !refused {
		j.sendElsewhere(*e)
		return
	}
	switch {
	case errors.Is(j.failure, sds.ErrBusy):
		j.finish(fmt.Errorf("%w: %w", iwf.ErrBusy, j.failure))
	case refused:
		j.finish(fmt.Errorf("%w: %w", ErrRefused, j.failure))
	case j.failure != nil:
		j.finish(fmt.Errorf("%w: %w", iwf.ErrUnavailable, j.failure))
	default:
		r.unrouted.Add(1)
		j.finish(r.whyUnrouted(m))
	}
}

func (r *Router) whyUnrouted(m sds.Message) error {
	if slices.ContainsFunc(r.lanes, (*lane).Up) {
		return fmt.Errorf("%w: no bearer that is up carries protocol %d from %d to %d in %d bits", iwf.ErrUnavailable, m.Data[0], m.From, m.To, m.Bits)
	}
	return fmt.Errorf("%w: no bearer is up", iwf.ErrUnavailable)
}

// uplink is the sds.Receiver of one lane.
type uplink struct {
	Handler
	lane  *lane
	index int32
}

func (u uplink) Receive(m sds.Message) {
	isEcho := u.lane.router.heard.note(u.index, m)
	if isEcho {
		u.lane.duplicates.Add(1)
		return
	}
	understood := u.Handler.Receive(u.lane.Name, m)
	if understood {
		u.lane.received.Add(1)
	} else {
		u.lane.notUnderstood.Add(1)
	}
}

func (u uplink) Unreadable(from idmap.ISSI, cause error) {
	u.lane.malformed.Add(1)
	u.Handler.Unreadable(u.lane.Name, from, cause)
}
