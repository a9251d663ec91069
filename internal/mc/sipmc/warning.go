package sipmc

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/tetra-iwf/tetra-iwf/internal/mc/peering"
	"github.com/tetra-iwf/tetra-iwf/internal/mc/sipmc/sipnet"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

const (
	// The octets of a Warning's list, beyond which names are only counted.
	listInDatagram, listInStream = 300, 3500
	maxCauses                    = 4
)

// The warning codes of TS 24.379 clause 4.4, as they start a Warning's text.
const (
	codeBadSignature  = "139 "
	codeUndecryptable = "140 "
	// In direct mode, this stands for an unknown target.
	codeUnknownRequester = "141 "
	codeNoTarget         = "192 "
	codeMayNotRequest    = "193 "
	codeMayNotConfigure  = "194 "

	noTarget = codeNoTarget + "no target given"
)

var warningMeanings = map[string]peering.Outcome{
	codeBadSignature: peering.Unprotected, codeUndecryptable: peering.Unprotected, codeUnknownRequester: peering.UnknownSender,
	codeNoTarget: peering.NoTarget, codeMayNotRequest: peering.Forbidden, codeMayNotConfigure: peering.Forbidden,
}

// meaningOfWarnings returns what the first known code among a refusal's Warnings says.
func meaningOfWarnings(warnings []string, mode peering.Mode) (peering.Outcome, bool) {
	for _, text := range warnings {
		code, _, _ := strings.Cut(strings.TrimSpace(text), " ")
		if outcome, known := warningMeanings[code+" "]; known && (outcome != peering.UnknownSender || mode != peering.Direct) {
			return outcome, true
		}
	}
	return peering.Failed, false
}

// describe returns an error as a Warning's text.
func describe(err error) string {
	return peering.Clip(strings.TrimPrefix(err.Error(), "mcx: "), listInDatagram)
}

// list names as many as the transport has room for.
func (x *exchange) list(names []string) string {
	room := listInStream
	if x.Datagram {
		room = listInDatagram
	}
	var shown []string
	for _, name := range names {
		name = peering.Clip(name, peering.MaxName)
		room -= len(name) + len(", ")
		if room < 0 {
			return fmt.Sprintf("%s and %d more", strings.Join(shown, ", "), len(names)-len(shown))
		}
		shown = append(shown, name)
	}
	return strings.Join(shown, ", ")
}

// statusOf returns the status of a refusal, and the 3GPP code that its Warning starts with.
func (x *exchange) statusOf(err error, configuring bool) (status int, code string) {
	direct := x.peer.Is(peering.Direct)
	switch {
	case errors.Is(err, iwf.ErrUnknownTarget) && direct:
		return sip.StatusNotFound, codeUnknownRequester
	case errors.Is(err, iwf.ErrUnknownTarget):
		return sip.StatusNotFound, ""
	case errors.Is(err, iwf.ErrForbidden) && configuring && !direct:
		return sip.StatusForbidden, codeMayNotConfigure
	case errors.Is(err, iwf.ErrForbidden):
		return sip.StatusForbidden, codeMayNotRequest
	case errors.Is(err, iwf.ErrInvalid):
		return sip.StatusBadRequest, ""
	case errors.Is(err, iwf.ErrLimit) && configuring: // waiting does not help, as it does a Request
		return sip.StatusForbidden, ""
	}
	return sip.StatusServiceUnavailable, ""
}

// precedence orders the statuses of a request whose targets were refused for different causes.
var precedence = []int{sip.StatusServiceUnavailable, sip.StatusBadRequest, sip.StatusForbidden, sip.StatusNotFound}

// responseTo turns a verdict into a response, with a Warning for each cause.
func (x *exchange) responseTo(v peering.Verdict, configuring bool) sipnet.Response {
	refused, err := v.Refused, v.Err
	switch {
	case errors.Is(err, peering.ErrUnnamed) && len(refused) == 0:
		return sipnet.Refusal(sip.StatusForbidden, noTarget+": name the user in mcptt-reporting-uri or mcptt-calling-user-id")
	case errors.Is(err, iwf.ErrLimit) && len(refused) == 0:
		return sipnet.Refusal(sip.StatusRequestEntityTooLarge, describe(err))
	case err != nil && len(refused) == 0:
		status, code := x.statusOf(err, configuring)
		return sipnet.Refusal(status, code+describe(err))
	}
	var causes []string
	targets := map[string][]string{}
	rank := len(precedence) - 1
	for _, r := range refused {
		status, code := x.statusOf(r.Err, configuring)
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
	for _, note := range v.Notes {
		if len(note.Names) > 0 {
			note.Text += ": " + x.list(note.Names)
		}
		response.Warnings = append(response.Warnings, note.Text)
	}
	return response
}
