// Package sds is the short data service as the gateway sees it: a message,
// and the bearer that carries it into and out of a TETRA network.
package sds

import (
	"context"

	"github.com/tetra-iwf/tetra-iwf/idmap"
)

// The protocol identifiers that the gateway speaks: the first octet of a message.
const (
	ProtocolLRRP   = 3
	ProtocolLIP    = 10
	ProtocolLRRPTL = 131
)

// Message is one SDS type 4 message.
type Message struct {
	// From and To are in the home network. To may be a group.
	From, To idmap.ISSI
	// Data is the user data, from the protocol identifier on.
	Data []byte
	// Bits is the length of Data, which need not fill its last octet.
	Bits int
}

// Receiver takes what a bearer hears.
type Receiver interface {
	// Receive must not block, and must not keep m.Data.
	Receive(m Message)
	// Sync returns once the events among the messages received so far are stored.
	// A bearer that acknowledges messages calls it first. It is cheap if there are none.
	Sync(ctx context.Context) error
}

// Bearer is one way into a TETRA network.
type Bearer interface {
	// Run connects, and connects again after each failure, until ctx ends.
	Run(ctx context.Context, r Receiver) error
	// Up reports whether Send can work now.
	Up() bool
	// Send returns once the network has taken m, which is not yet its delivery.
	// It may be called from several goroutines.
	Send(ctx context.Context, m Message) error
}
