package cluster

import (
	"errors"
	"time"

	"go.opentelemetry.io/otel/propagation"

	"github.com/tetra-iwf/tetra-iwf/internal/operator/tap"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// The fields of an entry in a node's inbox.
const headField, bodyField = "letter", "body"

// envelope goes from one node to another. Nodes of two releases meet during an upgrade, so no JSON name may change.
type envelope struct {
	From string `json:"from"`
	// ID asks for a reply, and ReplyTo makes this one.
	ID      uint64 `json:"id,omitempty"`
	ReplyTo uint64 `json:"reply_to,omitempty"`
	// Within is how long the sender will wait. It is no time of day, since clocks differ.
	Within time.Duration          `json:"within,omitempty"`
	Trace  propagation.MapCarrier `json:"trace,omitempty"`

	// One that is no reply has one of these. Withdraw is the ID of a downlink that must no longer go.
	Request  bool       `json:"call,omitempty"`
	Downlink *downlink  `json:"downlink,omitempty"`
	Withdraw uint64     `json:"withdraw,omitempty"`
	Event    *tap.Event `json:"event,omitempty"`

	// A reply has these after a failure. Kind is the text of one of errorKinds.
	Error string `json:"error,omitempty"`
	Kind  string `json:"kind,omitempty"`

	to string
	// body is a request, its reply, or an SDS. It travels beside the JSON.
	body []byte
}

var errorKinds = []error{iwf.ErrNotOwner, iwf.ErrBusy, iwf.ErrUnavailable, iwf.ErrInvalid}

// remoteError is another node's error, which errors.Is still knows.
type remoteError struct{ kind, text string }

func (e remoteError) Error() string        { return e.text }
func (e remoteError) Is(target error) bool { return target.Error() == e.kind }

func (e envelope) reply(body []byte, err error) envelope {
	r := envelope{to: e.From, ReplyTo: e.ID, body: body}
	if err != nil {
		r.Error = err.Error()
		for _, kind := range errorKinds {
			if r.Kind == "" && errors.Is(err, kind) {
				r.Kind = kind.Error()
			}
		}
	}
	return r
}

// longestWait is for a sender that set no deadline.
const longestWait = time.Minute

func timeUntil(deadline time.Time) time.Duration {
	if deadline.IsZero() {
		return longestWait
	}
	return time.Until(deadline)
}
