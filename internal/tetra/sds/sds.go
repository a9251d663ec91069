// Package sds is the short data service as the gateway sees it: a message,
// and the bearer that carries it into and out of a TETRA network.
package sds

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
)

// The protocol identifiers that the gateway speaks: the first octet of a message.
const (
	ProtocolLRRP   = 3
	ProtocolLIP    = 10
	ProtocolLRRPTL = 131
)

// MaxBits is the most user data that an SDS type 4 holds, and MaxOctets the room that it needs.
const (
	MaxBits   = 2047
	MaxOctets = (MaxBits + 7) / 8
)

// MaxISSI is the highest short subscriber identity.
const MaxISSI = 1<<24 - 1

// What Bearer.Send wraps where the cause matters to its caller.
var (
	// ErrDown is a bearer with no connection, or one that lost it during Send.
	ErrDown = errors.New("the bearer is down")
	// ErrBusy is a network that may take the same message a moment later.
	ErrBusy = errors.New("the network is busy")
)

// Message is one SDS type 4 message, or one pre-coded status.
type Message struct {
	// From and To are in the home network. To may be a group.
	From, To idmap.ISSI
	// Data is the user data, from the protocol identifier on.
	Data []byte
	// Bits is the length of Data, which need not fill its last octet.
	Bits int
	// IsStatus marks a pre-coded status, whose value is Status. It has no Data,
	// so that no value can be taken for a protocol identifier.
	IsStatus bool
	Status   uint16
	// Urgent marks an emergency on its way out. A bearer takes more care that it is not lost.
	Urgent bool
	// Waited is how long a bearer has held a message since it arrived, under overload.
	Waited time.Duration
}

// StatusBits is the length of a pre-coded status.
const StatusBits = 16

// NewStatus returns the message that is a pre-coded status.
func NewStatus(from, to idmap.ISSI, status uint16) Message {
	return Message{From: from, To: to, IsStatus: true, Status: status}
}

// ValidateDownlink is Validate for a message to a terminal, which is never a status.
func (m Message) ValidateDownlink() error {
	if m.IsStatus {
		return errors.New("the gateway sends no statuses")
	}
	return m.Validate()
}

// Validate reports why m can be neither an SDS type 4 nor a status.
func (m Message) Validate() error {
	switch {
	case m.From == 0 || m.From > MaxISSI:
		return fmt.Errorf("source %d is not an ISSI", m.From)
	case m.To == 0 || m.To > MaxISSI:
		return fmt.Errorf("destination %d is not an ISSI", m.To)
	case m.IsStatus && (m.Bits != 0 || len(m.Data) != 0):
		return errors.New("a status has no user data")
	case m.IsStatus:
		return nil
	case m.Bits < 8 || m.Bits > MaxBits:
		return fmt.Errorf("a length of %d bits is outside 8 to %d", m.Bits, MaxBits)
	case len(m.Data) != (m.Bits+7)/8:
		return fmt.Errorf("%d bits need %d octets, and there are %d", m.Bits, (m.Bits+7)/8, len(m.Data))
	}
	return nil
}

// Receiver takes what a bearer hears.
type Receiver interface {
	// Receive must not block, and must not keep m.Data.
	Receive(m Message)
	// Unreadable notes input that the bearer could not make a Message of. The
	// sender is zero unless it is certain, and the cause must not quote the input.
	Unreadable(from idmap.ISSI, cause error)
	// Prefetch may be called with the senders of the next few dozen messages, which it makes quicker to receive.
	Prefetch(from []idmap.ISSI)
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

// Selective is a Bearer that cannot carry every message: a PEI radio has one
// identity, and packet data needs an address.
type Selective interface {
	// Carries must be cheap. A zero From stands for the gateway, and no Data for any protocol.
	Carries(m Message) bool
}

// Guessing is a Bearer that makes up an address for any number, and never learns
// whether a message arrives. What it sends to a group is lost.
type Guessing interface {
	// Guesses reports whether the destination is not known to be a terminal. It must be cheap.
	Guesses(to idmap.ISSI) bool
}

// Monitored is a Bearer that knows its Health, as one with a Monitor does.
type Monitored interface {
	Health() Health
}

// Network is a mobile network identity. The zero Network is none.
type Network struct{ MCC, MNC uint32 }

func (n Network) String() string { return fmt.Sprintf("%d-%d", n.MCC, n.MNC) }
