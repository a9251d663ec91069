package requester

import (
	"context"
	"errors"
	"fmt"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/lip"
	"github.com/tetra-iwf/tetra-iwf/lrrp"
)

// request is one command from TETRA, in either protocol.
type request struct {
	// about is zero if it names nobody in the home network.
	from, about idmap.ISSI
	message     sds.Message
	name        string
	// reply is the way back to from.
	reply  reply
	action iwf.Action
	// act does what it asks, and sends the response unless there is an error.
	act func(context.Context, *request) error
	// refusal makes the response for a failure. It is nil if none is to be sent.
	refusal func(lip.Result) response
	// terminal is the identification that it came with, to be given back as it was.
	terminal lip.Element

	stranger bool
	// forbidden is set if the policy lets its sender do nothing about that ISSI.
	forbidden bool
	// user is known once the request is admitted.
	user idmap.Mapping
	// group is set if about is a GSSI. user is then the group, with no Home, and members has its MC users.
	group   bool
	members []idmap.Mapping
}

// reply is how a requester wants to hear. It is stored.
type reply struct {
	Protocol uint8  `json:"protocol"`
	Via      string `json:"via,omitempty"`
	// Named is set if the request went to the gateway and named the user in an element.
	Named bool `json:"named,omitempty"`

	// Form and Elements are LIP's. Of two elements of a type, the first counts.
	Form     lip.ReportType `json:"form,omitempty"`
	Elements elements       `json:"elements,omitempty"`

	// Kind, RequestID and Details are LRRP's.
	Kind      lrrp.Kind   `json:"kind,omitempty"`
	RequestID []byte      `json:"request_id,omitempty"`
	Details   iwf.Details `json:"details,omitempty"`
}

// details is what the reports are to hold. Their uncertainty is given whether it was asked for or not.
func (r reply) details() iwf.Details {
	d := r.Details | iwf.DetailAccuracy
	if r.Elements.has(lip.WantAltitude{}) {
		d |= iwf.DetailAltitude
	}
	if r.Form == lip.ReportShort || r.Elements.has(lip.WantVelocity{}, lip.WantDirection{}, lip.WantVerticalVelocity{}) {
		d |= iwf.DetailVelocity
	}
	return d
}

// failure is an error with a result code of its own.
type failure lip.Result

func (f failure) Error() string { return lip.Result(f).String() }

func resultOfError(err error) lip.Result {
	if f, ok := errors.AsType[failure](err); ok {
		return lip.Result(f)
	}
	switch {
	case errors.Is(err, iwf.ErrForbidden):
		return lip.ResultUnauthorized
	case errors.Is(err, iwf.ErrUnknownTarget):
		return lip.ResultUnknownSubscriber
	case errors.Is(err, iwf.ErrLimit):
		return lip.ResultInsufficientResource
	case errors.Is(err, iwf.ErrInvalid):
		return lip.ResultValueNotSupported
	}
	return lip.ResultSystemFailure
}

// refuse answers q with a result code.
func (s *Service) refuse(ctx context.Context, q *request, result lip.Result) {
	s.metrics.countRequest(q, outcomeOf(result))
	if q.refusal != nil {
		s.respond(ctx, q, q.refusal(result))
	}
}

// locate asks the core for the user's position, which comes back through Deliver.
func (s *Service) locate(ctx context.Context, q *request, r reply, refresh bool) error {
	note, err := encodeNote(r)
	if err != nil {
		return err
	}
	_, err = s.gateway.Request(ctx, iwf.Request{
		Watcher: watcher(q.from), Targets: []string{q.user.MCID}, Details: r.details(), Note: note, Refresh: refresh,
	})
	return err
}

// checkDestination refuses a location information destination that may not see the user itself.
func (s *Service) checkDestination(ctx context.Context, q *request, es elements) error {
	to, given := s.home.destination(es)
	if !given || to == q.from {
		return nil
	}
	if !s.settings.Load().requesters.Contains(to) || !s.allowed(to, q.action, q) {
		err := fmt.Errorf("%w: the location information destination %d", iwf.ErrForbidden, to)
		s.record(ctx, q, err)
		return err
	}
	s.audit.InfoContext(ctx, "redirect",
		"peer", Sink, "requester", watcher(q.from).ID, "target", q.user.MCID, "destination", watcher(to).ID)
	return nil
}
