package admin

import (
	"context"
	"errors"
	"fmt"
	"strconv"

	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/protoadapt"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// class is how an error shows: as a status code, and as an outcome in the audit log.
type class struct {
	err     error
	code    codes.Code
	outcome string
}

var classes = []class{
	{nil, codes.OK, "ok"},
	{idmap.ErrInvalid, codes.InvalidArgument, "invalid"},
	{iwf.ErrInvalid, codes.InvalidArgument, "invalid"},
	{idmap.ErrNotFound, codes.NotFound, "unknown"},
	{iwf.ErrUnknownTarget, codes.NotFound, "unknown"},
	{errNoSubscription, codes.NotFound, "unknown"},
	{errNoEmergency, codes.NotFound, "unknown"},
	{errNoGroup, codes.NotFound, "unknown"},
	{errGroupExists, codes.AlreadyExists, "conflict"},
	{errGroupChanged, codes.Aborted, "conflict"},
	{errIsGroup, codes.FailedPrecondition, "unsupported"},
	{idmap.ErrETag, codes.Aborted, "conflict"},
	{errRemapped, codes.Aborted, "conflict"},
	{iwf.ErrForbidden, codes.PermissionDenied, "forbidden"},
	{iwf.ErrLimit, codes.ResourceExhausted, "limit"},
	{iwf.ErrBusy, codes.ResourceExhausted, "busy"},
	{iwf.ErrUnsupported, codes.FailedPrecondition, "unsupported"},
	{iwf.ErrSilent, codes.DeadlineExceeded, "silent"},
	{context.Canceled, codes.Canceled, "failed"},
	{iwf.ErrUnavailable, codes.Unavailable, "unavailable"},
	{iwf.ErrNotOwner, codes.Unavailable, "unavailable"},
	{context.DeadlineExceeded, codes.DeadlineExceeded, "failed"},
}

var (
	errNoSubscription = errors.New("no such subscription")
	errNoEmergency    = errors.New("no open emergency")
	errRemapped       = errors.New("the user's mapping has changed")
)

func classify(err error) class {
	if _, clash := errors.AsType[*idmap.ClashError](err); clash {
		return class{code: codes.AlreadyExists, outcome: "conflict"}
	}
	for _, c := range classes {
		if errors.Is(err, c.err) {
			return c
		}
	}
	return class{code: codes.Internal, outcome: "failed"}
}

// toStatus gives an error its code, and the field or the entry at fault as a detail.
func toStatus(err error) error {
	if _, already := status.FromError(err); already {
		return err
	}
	s := status.New(classify(err).code, err.Error())
	var detail protoadapt.MessageV1
	if field, ok := errors.AsType[*idmap.FieldError](err); ok {
		detail = &errdetails.BadRequest{
			FieldViolations: []*errdetails.BadRequest_FieldViolation{{Field: field.Field, Description: field.Reason}},
		}
	} else if clash, ok := errors.AsType[*idmap.ClashError](err); ok {
		entry := &errdetails.ResourceInfo{ResourceType: "iwf.v1.Mapping", ResourceName: clash.With.MCID, Description: clash.Error()}
		if clash.Rule != nil {
			entry.ResourceType, entry.ResourceName = "iwf.v1.Range", strconv.Itoa(int(clash.Rule.First))
		}
		detail = entry
	}
	if detail != nil {
		if detailed, err := s.WithDetails(detail); err == nil {
			s = detailed
		}
	}
	return s.Err()
}

func invalid(field, format string, args ...any) error {
	return &idmap.FieldError{Field: field, Reason: fmt.Sprintf(format, args...)}
}

// asField puts a field error down to another field, and leaves other errors alone.
func asField(name string, err error) error {
	if field, ok := errors.AsType[*idmap.FieldError](err); ok {
		return &idmap.FieldError{Field: name, Reason: field.Reason}
	}
	return err
}

// within gives a field error its path from the request.
func within(message string, err error) error {
	field, ok := errors.AsType[*idmap.FieldError](err)
	if !ok {
		return err
	}
	name := field.Field
	if name == "first" || name == "last" {
		name += "_issi"
	}
	return asField(message+"."+name, err)
}
