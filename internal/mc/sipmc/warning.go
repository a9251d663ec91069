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

// The warning codes of TS 24.379 clause 4.4 that all services share, as they start a Warning's text.
const (
	codeBadSignature  = "139 "
	codeUndecryptable = "140 "
	// In direct mode, this stands for an unknown target.
	codeUnknownRequester = "141 "
)

// meaningOfWarnings returns what the first known code among a refusal's Warnings says.
func meaningOfWarnings(warnings []string, mode peering.Mode, c warningCodes) (peering.Outcome, bool) {
	for _, text := range warnings {
		code, _, _ := strings.Cut(strings.TrimSpace(text), " ")
		switch code + " " {
		case codeBadSignature, codeUndecryptable:
			return peering.Unprotected, true
		case c.noTarget:
			return peering.NoTarget, true
		case c.mayNotRequest, c.mayNotConfigure:
			return peering.Forbidden, true
		case codeUnknownRequester:
			if mode != peering.Direct {
				return peering.UnknownSender, true
			}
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
		return sip.StatusForbidden, x.codes().mayNotConfigure
	case errors.Is(err, iwf.ErrForbidden):
		return sip.StatusForbidden, x.codes().mayNotRequest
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
		return sipnet.Refusal(sip.StatusForbidden, fmt.Sprintf("%s: name the user in %v-reporting-uri or %[2]v-calling-user-id", x.noTarget(), x.body.Service))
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
		targets[cause] = append(targets[cause], cmp.Or(x.set.IDIn(r.Target, x.body.Service), "(unnamed)"))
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
