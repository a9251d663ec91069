package idmap

import (
	"errors"
	"fmt"
)

// The errors that callers tell apart, with errors.Is.
var (
	// ErrInvalid is wrapped by each *FieldError.
	ErrInvalid = errors.New("invalid mapping")
	// ErrNotFound is an identity with no mapping, or a rule that does not exist.
	ErrNotFound = errors.New("no mapping")
	// ErrETag is a change to a mapping that has changed since it was read.
	ErrETag = errors.New("the mapping has changed since it was read")
	// ErrBehind is a Store's answer to a write at a revision that is no longer the last.
	ErrBehind = errors.New("the mappings were changed by another node")
)

// FieldError is a value that cannot be used.
type FieldError struct {
	// Field is mc_id, mcdata_id, mcvideo_id, issi, home, profile, name, talker, address,
	// first, last, template, mcdata_template or mcvideo_template.
	Field  string
	Reason string
}

func (e *FieldError) Error() string { return e.Field + ": " + e.Reason }

// Unwrap returns ErrInvalid.
func (e *FieldError) Unwrap() error { return ErrInvalid }

// ClashError is a change that would give one identity to two users.
type ClashError struct {
	// Field is what both want: mc_id, mcdata_id, mcvideo_id, issi or address.
	Field string
	// With is the mapping in the way. Where rules clash, it is one that Rule gives.
	With Mapping
	// Rule is the rule in the way, if it is one.
	Rule *Range
	// ID is the MC service ID that both want, if that is not With's MCID.
	ID string
}

func idClash(field, id string, with Mapping) *ClashError {
	if id == with.MCID {
		id = ""
	}
	return &ClashError{Field: field, With: with, ID: id}
}

func (e *ClashError) Error() string {
	var text string
	switch {
	case e.ID != "":
		text = fmt.Sprintf("%s already belongs to %s (ISSI %d)", e.ID, e.With.MCID, e.With.ISSI)
	case e.Field == "issi":
		text = fmt.Sprintf("ISSI %d is already mapped to %s", e.With.ISSI, e.With.MCID)
	case e.Field == "address":
		text = fmt.Sprintf("address %s already belongs to %s (ISSI %d)", e.With.Address, e.With.MCID, e.With.ISSI)
	default:
		text = fmt.Sprintf("%s is already mapped to ISSI %d", e.With.MCID, e.With.ISSI)
	}
	if e.Rule != nil {
		text += " by the rule " + e.Rule.String()
	}
	return text
}
