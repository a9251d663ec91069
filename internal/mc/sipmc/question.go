package sipmc

import (
	"context"
	"strconv"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/tetra-iwf/tetra-iwf/internal/mc/peering"
	"github.com/tetra-iwf/tetra-iwf/internal/mc/sipmc/sipnet"
	"github.com/tetra-iwf/tetra-iwf/mcx"
)

// takeQuestions serves the body's Configurations and then its Requests, until one is refused.
func (x *exchange) takeQuestions(ctx context.Context) sipnet.Response {
	requester, service := x.requester(), x.body.Service
	unnamed := "the requester in " + service.String() + "-calling-user-id, P-Asserted-Identity or From is not a SIP URI"
	switch {
	case requester == "" && x.peer.Is(peering.Direct):
		return sipnet.Refusal(sip.StatusBadRequest, unnamed)
	case requester == "":
		return sipnet.Refusal(sip.StatusNotFound, codeUnknownRequester+"user unknown: "+unnamed)
	case len(x.asked) == 0:
		x.set.Audit.InfoContext(ctx, "refuse", "peer", x.peer.Name, "requester", requester, "error", x.noTarget(), "outcome", "refused")
		return sipnet.Refusal(sip.StatusForbidden, x.noTarget()+": name one in a resource list, "+service.String()+"-request-uri or the Request-URI")
	}
	requester = peering.InService(requester, service)
	x.peer.TapQuestions(&x.tapped, x.asked, x.body.Document)
	response := accepted
	for _, c := range x.body.Configurations {
		response = join(response, x.configure(ctx, requester, c))
		if !response.OK() {
			return response
		}
	}
	for _, r := range x.body.Requests {
		response = join(response, x.responseTo(x.peer.Locate(ctx, requester, x.asked, r), false))
		if !response.OK() {
			return response
		}
	}
	return response
}

func (x *exchange) configure(ctx context.Context, requester string, c mcx.Configuration) sipnet.Response {
	var ends time.Time
	var seconds uint64
	expires := strings.TrimSpace(x.Header("Expires"))
	if expires != "" {
		var err error
		if seconds, err = strconv.ParseUint(expires, 10, 32); err != nil {
			return sipnet.Refusal(sip.StatusBadRequest, "Expires is not a number of seconds below 2^32")
		}
		ends = time.Now().Add(time.Duration(seconds) * time.Second)
	}
	response := x.responseTo(x.peer.Configure(ctx, requester, x.asked, c, ends), true)
	if response.OK() && seconds > 0 && !c.Cancels() {
		response.Headers = [][2]string{{"Expires", expires}}
	}
	return response
}
