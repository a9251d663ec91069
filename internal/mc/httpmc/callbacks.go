package httpmc

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/internal/mc/peering"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/mcx"
)

// takeNotification takes the positions of the peer's users. The path says what brought them, so any node can.
func (x *exchange) takeNotification(ctx context.Context) (answer, *problem) {
	reports, subscription, p := readNotification(x.body, x.pickID)
	emergency := slices.ContainsFunc(reports, func(r mcx.Report) bool { return r.Emergency })
	switch {
	case x.busy != "" && !emergency:
		return answer{}, unavailable(x.busy)
	case len(reports) == 0:
		return noContent, p
	}
	select {
	case <-x.set.Started():
	case <-ctx.Done():
		return answer{}, unavailable(x.busy)
	}
	id := x.request.PathValue("id")
	t, subscribed := parseTag(id)
	if subscribed {
		x.link.review(t, subscription)
	}
	for i := range reports {
		if subscribed {
			reports[i].TriggerIDs = []string{peering.IntervalTrigger}
		} else {
			reports[i].ID = id
		}
	}
	ctx, cancel := x.limited(ctx)
	defer cancel()
	verdict := x.table.TakeReports(x.peer, mcx.Body{Document: mcx.Document{Reports: reports}}, "", &x.tapped).Verdict(ctx)
	if p != nil {
		verdict.Notes = append(verdict.Notes, peering.Note{Text: "only what could be read of the emergencies was taken: " + p.Detail})
	}
	return answerOf(verdict)
}

// pickID returns the MCID of the first of a user's IDs that is mapped, or else the first.
func (x *exchange) pickID(ids []string) string {
	for _, id := range ids {
		if m, mapped := x.set.Directory.ByAnyID(x.set.Resolve(id)); mapped {
			return m.MCID
		}
	}
	return cmp.Or(ids...)
}

// answerOf returns 204, with a Warning for what was not served, unless nothing was.
func answerOf(v peering.Verdict) (answer, *problem) {
	if v.Err != nil {
		return answer{}, problemOf(v.Err)
	}
	a := noContent
	for _, r := range v.Refused[:min(len(v.Refused), maxWarnings)] {
		a.warnings = append(a.warnings, r.Target+": "+r.Err.Error())
	}
	for _, n := range v.Notes {
		a.warnings = append(a.warnings, strings.TrimSuffix(n.Text+": "+strings.Join(n.Names, ", "), ": "))
	}
	return a, nil
}

// client returns the identity whose registration the path belongs to.
func (x *exchange) client() (string, *problem) {
	id := peering.Normal(x.request.PathValue("id"))
	if id == "" || !x.table.IsClientAt(id, x.peer) {
		return "", refuse(http.StatusNotFound, "USER_NOT_FOUND", "the gateway has registered no such client at this peer")
	}
	return id, nil
}

// configureClient takes a registration's locationConfigUri. The server is the one watcher, as it decides who sees a report.
func (x *exchange) configureClient(ctx context.Context) (answer, *problem) {
	id, p := x.client()
	if p != nil {
		return answer{}, p
	}
	c, p := readConfiguration(x.body)
	if p != nil {
		return answer{}, p
	}
	x.peer.TapQuestions(&x.tapped, []string{id}, mcx.Document{Configurations: []mcx.Configuration{c}})
	ctx, cancel := x.limited(ctx)
	defer cancel()
	return answerOf(x.peer.Configure(ctx, x.peer.Identity, []string{id}, c, time.Time{}))
}

// locateClient takes a registration's locationRequestUri, and waits for the radio.
func (x *exchange) locateClient(ctx context.Context) (answer, *problem) {
	id, p := x.client()
	if p != nil {
		return answer{}, p
	}
	var request clientRequest
	if p := decode(x.body, &request); p != nil {
		return answer{}, p
	}
	history, p := request.readHistory(maxPage)
	x.requester = x.requesterOf(cmp.Or(request.Requester, x.peer.Identity))
	switch {
	case p != nil:
		return answer{}, p
	case request.Target != "" && x.pickID([]string{request.Target}) != id && peering.Normal(request.Target) != id:
		return answer{}, incorrect("/requestedMcServiceId", "this callback is that of %s", id)
	case x.requester == "":
		return answer{}, incorrect("/requestingMcServiceId", "it is not a SIP or tel URI")
	case len(request.ID) > maxID:
		return answer{}, incorrect("/requestId", "it has more than %d octets", maxID)
	}
	x.peer.TapQuestions(&x.tapped, []string{id}, mcx.Document{Requests: []mcx.Request{{ID: request.ID, Refresh: true}}})
	var kept past
	if history.wanted() {
		if kept, p = x.historyNow(ctx, id, history); p != nil {
			return answer{}, p
		}
	}
	n, err := x.set.Gateway.Locate(ctx, x.watcher(), id, true)
	if err != nil && !history.wanted() {
		return answer{}, problemOf(err)
	}
	if err != nil { // the right to a history is not that to a position
		n = iwf.Notification{Target: id, Report: iwf.Report{Cause: iwf.CauseRefused}}
	}
	n.RequestID = request.ID
	r := reportOf(&n)
	r.Target = id
	// A position with its time is no deceit, but the server keeps each report as the newest.
	if r.Located && stale(&n.Report) {
		r.Located, r.Extension.Cause = false, causeStale
	}
	if request.Wanted.Velocity == nil && x.peer.Wanted()&iwf.DetailVelocity == 0 {
		r.Position.Speed = geo.Measure{}
	}
	if !r.Located && !r.Emergency && !history.wanted() {
		// The causes of TS 29.572. An empty report would replace the server's last good position.
		cause := "POSITIONING_FAILED"
		if n.Report.Cause == iwf.CauseSilent || n.Report.Cause == iwf.CauseUnreachable {
			cause = "UNREACHABLE_USER"
		}
		return answer{}, refuse(http.StatusGatewayTimeout, cause, fmt.Sprintf("there is no position of %s: %s", id, r.Extension.Cause))
	}
	x.peer.TapNotification(new(peering.Tapped), &n)
	return answer{status: http.StatusOK, body: appendReport(nil, x.link.clientID(id), &r, kept)}, nil
}
