// Package peering holds all of the MC side that belongs to no wire protocol: the
// peers and their modes, routing by domain, delivery, polling and health. Each
// peer is a sink of the gateway, and together they are the source of MC users' positions.
//
// A Binding carries the messages. It gives the Set a Link to each of its peers,
// and hands what arrives to the Peer that it came from.
package peering

import (
	"cmp"
	"context"
	"errors"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/tetra-iwf/tetra-iwf/internal/mc/registration"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/mcx"
)

// Binding is one wire protocol. Errors about settings start with their key.
type Binding interface {
	// Modes are those of its peers, and Schemes those of its listeners.
	Modes() []Mode
	Schemes() []string
	ValidateListener(c Config, address string) error
	ValidatePeer(c Config, p PeerConfig) error
	// Listen binds the addresses. Nothing is served before Transport.Serve.
	Listen(s *Set, c Config, addresses []string) (Transport, error)
	// Dial returns a link for a check, which takes no port that a running gateway may hold.
	Dial(c Config, l LinkConfig) (Link, error)
}

// Transport is a binding at work.
type Transport interface {
	Serve()
	// Addresses returns those listened on, with the ports that they got.
	Addresses() []string
	// Reload applies the certificates and limits. After an error nothing has changed.
	Reload(c Config) error
	// Link returns the way to a peer. If old is not nil, the new link takes over its connection.
	Link(l LinkConfig, old Link) Link
	Close()
}

// LinkConfig is what a link is made of. Its identities are in normal form.
type LinkConfig struct {
	// Own is the gateway's identity.
	Own      string
	Peer     PeerConfig
	Mode     Mode
	Accounts Accounts
}

// Link is the way to one peer. An error means that no response came.
type Link interface {
	// Send keeps nothing of m. Its error wraps iwf.ErrRejected if m can never be sent.
	Send(ctx context.Context, m Message) (Response, error)
	// Ping asks for a sign of life.
	Ping(ctx context.Context) (Response, error)
	// Connect opens the connection if it is not open. It returns errors.ErrUnsupported if the link keeps none.
	Connect(ctx context.Context) error
	// Connections returns how many the link has opened, or zero if it keeps none.
	Connections() uint64
	// Hosts returns the IP addresses that the peer's name stands for.
	Hosts(ctx context.Context) ([]netip.Addr, error)
	Close()
}

// PipelineLink is a Link that can have Reports under way with no goroutine waiting for each. See iwf.Pipeline.
type PipelineLink interface {
	Link
	// Starter returns nil, or a Send that never blocks and may return false. done may block unless the message was accepted.
	Starter(ctx context.Context, done func(Response, error)) (start func(*Message) bool)
	Flush()
}

// RegistrarLink is the Link of a mode with AsClients.
type RegistrarLink interface {
	Link
	// Register returns how long the peer granted.
	Register(ctx context.Context, r *registration.Request) (time.Duration, Response, error)
	// Holds asks whether the peer lists a registration of the gateway's for a user, and changes nothing.
	Holds(ctx context.Context, id string) (bool, Response, error)
}

// CallbackLink is the Link of a mode with Callbacks.
type CallbackLink interface {
	Link
	// Notify sends a batch to where each Note says or, with none, to the peer's Notify.
	Notify(ctx context.Context, batch []iwf.Notification) (Response, error)
	// Notifier is to Notify what PipelineLink's Starter is to Send.
	Notifier(ctx context.Context, done func(Response, error)) (start func([]iwf.Notification) bool)
	Flush()
}

// ErrUnreachable is a peer that no connection could be made to.
var ErrUnreachable = errors.New("unreachable")

// Message is a body for a peer.
type Message struct {
	// From is the gateway's identity, or that of a radio that it acts as. To is the requester, or the peer's identity.
	From, To string
	// Handle is the Response.Handle of the subscription that a Configuration replaces or cancels, if that had one.
	Handle string
	mcx.Body
}

// Response is a peer's final response.
type Response struct {
	Outcome Outcome
	// Status, Reason and Warning are in the binding's own terms, and for people.
	Status          int
	Reason, Warning string
	RetryAfter      time.Duration
	// Authenticated is set if the request carried credentials.
	Authenticated bool
	// Handle names the subscription that a Configuration made, and Lasts is for how long, where the peer says so.
	Handle string
	Lasts  time.Duration
}

// Outcome is what a response means.
type Outcome uint8

// The outcomes.
const (
	Failed        Outcome = iota // any other refusal
	Accepted                     // taken
	Busy                         // the same may succeed later
	Overloaded                   // likewise, and nothing else should be sent for RetryAfter
	Absent                       // the user cannot be reached now
	TooLarge                     // a smaller message may succeed
	Unsupported                  // not understood
	NotFound                     // the target, or the peer's own identity, is unknown
	NoTarget                     // it found no target in the message
	UnknownSender                // the requester is unknown
	Forbidden                    // the requester may not
	Unprotected                  // it could not decrypt the body, or check its signature
	NoCredentials                // it asks for credentials, and there are none
	WrongPassword                // it refused the credentials
	BadChallenge                 // it asks for a kind of authentication that the binding lacks
)

// Mode is how one kind of MC core takes location.
type Mode struct {
	Name string
	// Subscribes is set if the peer takes a Configuration as a subscription. Otherwise its users are polled.
	Subscribes bool
	// AsClients is set if the peer knows only its own clients, so that the gateway registers and acts as each radio.
	AsClients bool
	// Callbacks is set if each request and subscription names where its answers go. The binding keeps that in the Note.
	Callbacks bool
}

// The modes of TS 24.379.
var (
	// Direct is the gateway's own convention, between equals. It is that of a peer with no mode.
	Direct = Mode{Name: "direct", Subscribes: true}
	// Server makes the gateway another participating function (clause 13).
	Server = Mode{Name: "server"}
	// Client makes it one MCPTT client for each radio.
	Client = Mode{Name: "client", AsClients: true}
)

// HTTP is the mode of TS 24.283. A peer with Reporting has AsClients too.
var HTTP = Mode{Name: "http", Subscribes: true, Callbacks: true}

// Bindings are all that a gateway speaks.
type Bindings []Binding

// ofPeer returns a peer's mode and the index of its binding, or -1.
func (all Bindings) ofPeer(p PeerConfig) (Mode, int) {
	name := cmp.Or(p.Mode, Direct.Name)
	for i, b := range all {
		for _, m := range b.Modes() {
			if m.Name == name {
				m.AsClients = m.AsClients || m.Callbacks && p.Reporting
				return m, i
			}
		}
	}
	return Mode{}, -1
}

// ofListener returns the index of an address's binding. The first says what is wrong with one that is nobody's.
func (all Bindings) ofListener(address string) int {
	scheme, _, _ := strings.Cut(strings.ToLower(address), "://")
	return max(0, slices.IndexFunc(all, func(b Binding) bool { return slices.Contains(b.Schemes(), scheme) }))
}

func (all Bindings) modeNames() (names []string) {
	for _, b := range all {
		for _, m := range b.Modes() {
			names = append(names, m.Name)
		}
	}
	return names
}
