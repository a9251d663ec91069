package sipmc

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/tetra-iwf/tetra-iwf/internal/mc/sipmc/sipnet"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

const (
	// The octets of a Warning's list, beyond which names are only counted.
	listInDatagram, listInStream = 300, 3500
	maxName                      = 200
	maxCauses                    = 4
	noTarget                     = "192 no target given"
)

// describe returns an error as a Warning's text.
func describe(err error) string {
	return clip(strings.TrimPrefix(err.Error(), "mcx: "), listInDatagram)
}

func clip(text string, limit int) string {
	if len(text) > limit {
		return strings.ToValidUTF8(text[:limit], "") + "..."
	}
	return text
}

// list names as many as the transport has room for.
func (x *exchange) list(names []string) string {
	room := listInStream
	if x.Datagram {
		room = listInDatagram
	}
	var shown []string
	for _, name := range names {
		name = clip(name, maxName)
		if room -= len(name) + len(", "); room < 0 {
			return fmt.Sprintf("%s and %d more", strings.Join(shown, ", "), len(names)-len(shown))
		}
		shown = append(shown, name)
	}
	return strings.Join(shown, ", ")
}

// statusOf returns the status of a refusal, and the 3GPP code that its Warning starts with.
// overLimit is the status of iwf.ErrLimit, which depends on whether waiting helps.
func statusOf(err error, overLimit int) (status int, code string) {
	switch {
	case errors.Is(err, iwf.ErrUnknownTarget):
		return sip.StatusNotFound, "141 "
	case errors.Is(err, iwf.ErrForbidden):
		return sip.StatusForbidden, "193 "
	case errors.Is(err, iwf.ErrInvalid):
		return sip.StatusBadRequest, ""
	case errors.Is(err, iwf.ErrLimit):
		return overLimit, ""
	}
	return sip.StatusServiceUnavailable, ""
}

// precedence orders the statuses of a request whose targets were refused for different causes.
var precedence = []int{sip.StatusServiceUnavailable, sip.StatusBadRequest, sip.StatusForbidden, sip.StatusNotFound}

// verdict turns the gateway's outcome into a response, with a Warning for each cause.
func (x *exchange) verdict(refused []iwf.Refusal, err error, overLimit int) sipnet.Response {
	if err != nil && len(refused) == 0 {
		status, code := statusOf(err, sip.StatusRequestEntityTooLarge)
		return sipnet.Refusal(status, code+describe(err))
	}
	var causes []string
	targets := map[string][]string{}
	rank := len(precedence) - 1
	for _, r := range refused {
		status, code := statusOf(r.Err, overLimit)
		rank = min(rank, slices.Index(precedence, status))
		cause := code + describe(r.Err)
		if targets[cause] == nil && len(causes) >= maxCauses {
			cause = "not served"
		}
		if targets[cause] == nil {
			causes = append(causes, cause)
		}
		targets[cause] = append(targets[cause], cmp.Or(r.Target, "(unnamed)"))
	}
	response := accepted
	if errors.Is(err, iwf.ErrUnavailable) {
		response = sipnet.Refusal(sip.StatusServiceUnavailable, describe(err))
	} else if err != nil {
		response = sipnet.Refusal(precedence[rank], "")
		response.Warnings = nil
	}
	for _, cause := range causes {
		response.Warnings = append(response.Warnings, cause+": "+x.list(targets[cause]))
	}
	return response
}
