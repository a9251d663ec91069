package pei

import (
	"fmt"

	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
)

// Error is the code of a +CME ERROR (6.17.23), or -1 for an error with no code.
type Error int

const (
	errNoCode     Error = -1
	errNoService  Error = 30
	errRegistered Error = 38
	errBusy       Error = 42
)

var errorNames = map[Error]string{
	0: "not sent over the air", 1: "no reliable line to the radio", 2: "the PEI is in use", 3: "not allowed now", 4: "not supported",
	5: "a PIN is needed", 10: "no SIM", 11: "a PIN is needed", 13: "SIM failure", 14: "SIM busy", 28: "answer pre-empted",
	errNoService: "no service", 31: "no layer 2 acknowledgement", 32: "bad data", 33: "bad parameter", 34: "parameter out of range",
	35: "bad syntax", 36: "data with no command", 37: "data timed out", errRegistered: "already registered",
	39: "too many protocols are registered", 40: "not in direct mode", 41: "transmit inhibit", errBusy: "busy",
	43: "not in trunked mode", 44: "unknown parameter",
}

func (e Error) Error() string {
	if e == errNoCode {
		return "the radio answered ERROR"
	}
	if name, ok := errorNames[e]; ok {
		return fmt.Sprintf("the radio answered error %d (%s)", int(e), name)
	}
	return fmt.Sprintf("the radio answered error %d", int(e))
}

// Is makes error 42 match sds.ErrBusy.
func (e Error) Is(target error) bool { return e == errBusy && target == sds.ErrBusy }

// fromAir reports whether e is about a transmission, and so can follow its OK.
func (e Error) fromAir() bool {
	return e == 0 || e == errNoService || e == 31 || e == 41 || e == errBusy
}

// Registration is how a radio stands with its network (6.17.46).
type Registration int

// The states of +CREG, and one for a radio that does not answer that command.
const (
	NotReported Registration = iota - 1
	Searching
	RegisteredHome
	NoNetwork
	Rejected
	RegistrationUnknown
	RegisteredVisited
)

func (r Registration) String() string {
	switch r {
	case NotReported:
		return "not reported"
	case Searching:
		return "searching"
	case RegisteredHome:
		return "registered"
	case NoNetwork:
		return "no network"
	case Rejected:
		return "rejected"
	case RegisteredVisited:
		return "registered, visited network"
	}
	return "unknown"
}

// usable reports whether a radio in this state may be sent through.
func (r Registration) usable() bool {
	return r == RegisteredHome || r == RegisteredVisited || r == NotReported
}
