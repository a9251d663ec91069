package iwf

import "errors"

// The errors that callers, sources, sinks and stores tell apart, with errors.Is.
var (
	// ErrUnknownTarget is a target with no mapping.
	ErrUnknownTarget = errors.New("unknown target")
	// ErrForbidden is a refusal by policy, or because a position would go back to its own side.
	ErrForbidden = errors.New("not authorised")
	// ErrInvalid is a request that makes no sense.
	ErrInvalid = errors.New("invalid request")
	// ErrLimit is a request over one of the Limits.
	ErrLimit = errors.New("limit reached")
	// ErrUnavailable is a store, a node or a source that cannot be reached now.
	ErrUnavailable = errors.New("unavailable")
	// ErrUnsupported is a control that the target's profile does not have.
	ErrUnsupported = errors.New("not supported by the target's profile")
	// ErrSilent is a control that the target did not answer.
	ErrSilent = errors.New("no answer from the target")
	// ErrBusy is a source with no room or no air time for a command.
	ErrBusy = errors.New("no air time")
	// ErrRejected is a receiver that will never take a notification.
	ErrRejected = errors.New("rejected by the receiver")
	// ErrNotOwner is work on a partition that this node does not own.
	ErrNotOwner = errors.New("partition belongs to another node")
)
