package httpmc

import (
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/tetra-iwf/tetra-iwf/internal/mc/peering"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// problem is the ProblemDetails of TS 29.571. Its causes are those of TS 29.500 clause 5.2.7, where that has one.
type problem struct {
	Title  string         `json:"title"`
	Status int            `json:"status"`
	Detail string         `json:"detail"`
	Cause  string         `json:"cause"`
	Params []invalidParam `json:"invalidParams,omitempty"`
	// warning is the text that TS 24.283 wants in a Warning header.
	warning string
}

type invalidParam struct {
	// Param is a JSON pointer.
	Param  string `json:"param"`
	Reason string `json:"reason"`
}

// The Warnings of TS 24.283.
const (
	noRequestTarget      = "Invalid location request target client list"
	noSubscriptionTarget = "Invalid subscription request target client list"
	mayNotSubscribe      = "Unauthorized for location subscription"
)

// maxDetail bounds what of a peer's own text comes back to it.
const maxDetail = 600

func refuse(status int, cause, detail string) *problem {
	return &problem{Title: http.StatusText(status), Status: status, Cause: cause, Detail: peering.Clip(detail, maxDetail)}
}

func malformed(detail string) *problem {
	return refuse(http.StatusBadRequest, "INVALID_MSG_FORMAT", detail)
}

func (p *problem) at(pointer, reason string) *problem {
	p.Params = []invalidParam{{peering.Clip(pointer, maxDetail), peering.Clip(reason, maxDetail)}}
	return p
}

func missing(pointer string) *problem {
	return refuse(http.StatusBadRequest, "MANDATORY_IE_MISSING", strings.TrimPrefix(pointer, "/")+" is missing").at(pointer, "it is missing")
}

func incorrect(pointer, format string, arguments ...any) *problem {
	reason := fmt.Sprintf(format, arguments...)
	return refuse(http.StatusBadRequest, "MANDATORY_IE_INCORRECT", strings.TrimPrefix(pointer, "/")+": "+reason).at(pointer, reason)
}

func forbidden(cause, warning, detail string) *problem {
	p := refuse(http.StatusForbidden, cause, warning+": "+detail)
	p.warning = warning
	return p
}

func unavailable(detail string) *problem {
	return refuse(http.StatusServiceUnavailable, "NF_CONGESTION", detail)
}

// problemOf returns the refusal for one of package iwf's errors.
func problemOf(err error) *problem {
	switch {
	case errors.Is(err, iwf.ErrUnknownTarget):
		return refuse(http.StatusNotFound, "USER_NOT_FOUND", err.Error())
	case errors.Is(err, iwf.ErrForbidden):
		return refuse(http.StatusForbidden, "NOT_AUTHORIZED", err.Error())
	case errors.Is(err, iwf.ErrInvalid):
		return refuse(http.StatusBadRequest, "MANDATORY_IE_INCORRECT", err.Error())
	case errors.Is(err, iwf.ErrLimit):
		return refuse(http.StatusForbidden, "INSUFFICIENT_RESOURCES", err.Error())
	case errors.Is(err, iwf.ErrUnsupported):
		return refuse(http.StatusNotImplemented, "NOT_SUPPORTED", err.Error())
	}
	return unavailable(err.Error())
}
