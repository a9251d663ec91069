// Package requester makes MC users look like radios. It answers the LIP and LRRP
// requests of TETRA dispatchers and radios as the user's radio would, keeps what
// such a radio would remember in a subscription, and is the core's sink for TETRA.
package requester

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"log/slog"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/trace"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/tap"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/air"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/lip"
)

// Sink is the name of the TETRA side in subscriptions, policy rules and the audit log.
const Sink = "tetra"

const (
	// Each requester's commands go through one of the workers, and so stay in order.
	// A command that finds its worker's queue full is refused as congestion.
	workers, queueLength = 8, 4096
	// commandTime bounds the wait for the store or another node.
	commandTime = 10 * time.Second
	// window is how many reports may wait for air time. It is wide because only
	// there does an answer overtake a periodic report.
	window = 512
)

// Gateway is what the service needs of the core.
type Gateway interface {
	SetSink(name string, s iwf.Sink, o iwf.SinkOptions)
	Request(ctx context.Context, r iwf.Request) (iwf.Outcome, error)
	Amend(ctx context.Context, targets []string, w iwf.Watcher, change func(iwf.Terms) iwf.Terms) (iwf.Outcome, error)
	SubscriptionsOf(target string) []iwf.Subscription
	Subscriptions() iter.Seq[iwf.Subscription]
	Allowed(w iwf.Watcher, a iwf.Action, m idmap.Mapping) bool
	Withholds(w iwf.Watcher, a iwf.Action, m idmap.Mapping) error
	GroupByGSSI(gssi idmap.ISSI) (iwf.Group, bool)
	Members(id string) []idmap.Mapping
}

// Air is the way into the TETRA network.
type Air interface {
	Send(o air.Outgoing)
	SendsAs(from, to idmap.ISSI, bearer, via string) bool
}

// Options is what a Service is made of. Tap, Log and Audit may be nil.
type Options struct {
	Config Config
	// MCC and MNC are the home network's, if known. Without them a user must be named by the SSI alone.
	MCC, MNC   uint16
	Gateway    Gateway
	Directory  iwf.Directory
	Air        Air
	Tap        *tap.Hub
	Log, Audit *slog.Logger
}

// Service stands in for the radios that MC users do not have.
type Service struct {
	gateway    Gateway
	directory  iwf.Directory
	air        Air
	tap        *tap.Hub
	log, audit *slog.Logger
	home       network
	settings   atomic.Pointer[settings]

	queues    [workers]chan *request
	strangers strangers
	agenda    agenda
	// reference numbers the messages that have a transport layer.
	reference atomic.Uint32
	metrics   metrics
}

// New returns a service that waits for Run, and makes it the core's sink. Call it before the core starts.
func New(o Options) (*Service, error) {
	settings, err := o.Config.compile()
	if err != nil {
		return nil, err
	}
	discard := slog.New(slog.DiscardHandler)
	s := &Service{
		gateway: o.Gateway, directory: o.Directory, air: o.Air, tap: o.Tap, home: network{o.MCC, o.MNC},
		log: cmp.Or(o.Log, discard), audit: cmp.Or(o.Audit, discard),
	}
	s.settings.Store(settings)
	for i := range s.queues {
		s.queues[i] = make(chan *request, queueLength)
	}
	s.strangers.init()
	s.agenda.init()
	if err := s.metrics.init(); err != nil {
		return nil, err
	}
	o.Gateway.SetSink(Sink, s, iwf.SinkOptions{Side: idmap.HomeTETRA, Window: window, Audience: s.audience, Knows: s.knows})
	return s, nil
}

// Reload takes new requesters and destinations, and ends the subscriptions of
// those who are requesters no longer. After an error nothing has changed.
func (s *Service) Reload(c Config) error {
	settings, err := c.compile()
	if err != nil {
		return err
	}
	s.settings.Store(settings)
	s.agenda.askForReview()
	return nil
}

// Run serves requests until ctx ends. Call it once, after the core has started.
// Reports are delivered whether it runs or not.
func (s *Service) Run(ctx context.Context) error {
	unregister, err := s.observe()
	if err != nil {
		return err
	}
	var running sync.WaitGroup
	for _, queue := range append(s.queues[:], s.strangers.queue) {
		running.Go(func() {
			for {
				select {
				case <-ctx.Done():
					return
				case q := <-queue:
					s.serve(ctx, q)
				}
			}
		})
	}
	running.Go(func() { s.recordUnheard(ctx) })
	s.keepAgenda(ctx)
	running.Wait()
	return unregister()
}

// take queues a request, and never blocks.
func (s *Service) take(q *request) (mayAsk bool) {
	q.message.Data = slices.Clone(q.message.Data)
	q.stranger = !s.settings.Load().requesters.Contains(q.from)
	if q.stranger {
		heard := s.strangers.take(q)
		if !heard {
			s.metrics.countRequest(q, "unheard")
			s.strangers.unheard.Add(1)
			signal(s.strangers.flooded)
		}
		return false
	}
	select {
	case s.queues[q.from%workers] <- q:
	default:
		s.refuse(context.Background(), q, lip.ResultProviderCongestion)
	}
	return true
}

func (s *Service) serve(ctx context.Context, q *request) {
	if q.stranger {
		s.turnAway(ctx, q)
		return
	}
	ctx, span := otel.Tracer(scope).Start(ctx, "tetra request", trace.WithSpanKind(trace.SpanKindServer),
		trace.WithAttributes(attribute.String("iwf.request", q.name)))
	defer span.End()
	ctx, cancel := context.WithTimeout(ctx, commandTime)
	defer cancel()
	s.publish(q.about, q.from, true, q.message)
	err := s.admit(ctx, q)
	if err == nil {
		err = q.act(ctx, q)
	}
	if err != nil {
		s.refuse(ctx, q, resultOfError(err))
		if errors.Is(err, iwf.ErrUnavailable) {
			s.log.WarnContext(ctx, "could not serve a TETRA requester", "requester", q.from, "request", q.name, "error", err)
		}
		return
	}
	s.metrics.countRequest(q, "served")
}

// admit finds the user or the group that q is about. The core would refuse the same, but it
// knows no ISSIs, and does not see the requests that only read.
func (s *Service) admit(ctx context.Context, q *request) (err error) {
	user, mapped := s.directory.ByISSI(q.about)
	q.user = user
	if !mapped {
		s.findGroup(q)
	}
	switch {
	case !s.allowed(q.from, q.action, q):
		// Who may not ask about an ISSI does not learn whether it is mapped.
		err = iwf.ErrForbidden
		q.forbidden = !s.allowed(q.from, iwf.ActionLocate, q) && !s.allowed(q.from, iwf.ActionTrack, q)
	case !mapped && !q.group:
		err = iwf.ErrUnknownTarget
	}
	if err != nil {
		s.record(ctx, q, err)
	}
	return err
}

// record writes a refusal in the audit log, in the core's form.
func (s *Service) record(ctx context.Context, q *request, err error) {
	action, outcome := "subscribe", "forbidden"
	if q.action == iwf.ActionLocate {
		action = "locate"
	}
	if errors.Is(err, iwf.ErrUnknownTarget) {
		outcome = "unknown"
	}
	s.audit.LogAttrs(ctx, slog.LevelInfo, action,
		slog.String("peer", Sink), slog.String("requester", watcher(q.from).ID), slog.String("target", q.user.MCID),
		slog.Uint64("issi", uint64(q.about)), slog.String("outcome", outcome), slog.String("error", err.Error()))
}

func (s *Service) knows(id string) bool {
	return s.settings.Load().requesters.Contains(issiOf(iwf.Watcher{ID: id}))
}

// may reports whether issi is a requester, and one whom the policy lets do a to the user.
func (s *Service) may(issi idmap.ISSI, a iwf.Action, user idmap.Mapping) bool {
	return s.settings.Load().requesters.Contains(issi) && s.gateway.Allowed(watcher(issi), a, user)
}

func watcher(issi idmap.ISSI) iwf.Watcher {
	return iwf.Watcher{Sink: Sink, ID: strconv.FormatUint(uint64(issi), 10)}
}

// issiOf is zero for a watcher that this package did not name.
func issiOf(w iwf.Watcher) idmap.ISSI {
	issi, err := idmap.ParseISSI(w.ID)
	if err != nil {
		return 0
	}
	return issi
}
