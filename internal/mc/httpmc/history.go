package httpmc

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/mcx"
)

const (
	// maxEntries is the most positions of one user in the answer to a request, and maxPage in one body.
	maxEntries, maxPage = 10_000, 500
	// maxHistories is the most history requests being answered.
	maxHistories = 8
	// A page is tried historyTries times, after pauses that double from historyPause.
	historyTries, historyPause = 5, 500 * time.Millisecond
)

// historyRequest is what is asked about the past.
type historyRequest struct {
	entries, status bool
	// query has no target.
	query iwf.Query
}

func (r historyRequest) wanted() bool { return r.entries || r.status }

// readHistory also leaves h in the spelling of the standard's tables. most bounds the positions.
func (h *historyQuestion) readHistory(most int) (r historyRequest, p *problem) {
	asked := func(data json.RawMessage) bool {
		return data != nil && string(data) != "false" && string(data) != "null"
	}
	if !asked(h.History) {
		h.History = h.ProseHistory
	}
	r = historyRequest{entries: asked(h.History), status: asked(h.Status) || asked(h.ProseStatus), query: iwf.Query{Located: true, Latest: true, Limit: most}}
	const pointer = "/requestLocationHistory"
	var bounds historyBounds
	if r.entries && string(h.History) != "true" {
		if p := decodeAt(pointer, h.History, &bounds); p != nil {
			return r, p
		}
	}
	*h = historyQuestion{History: h.History}
	if !r.entries {
		h.History = nil
	}
	if r.status {
		h.Status = json.RawMessage("true")
	}
	if r.query.From, p = optionalTime(pointer+"/startTime", bounds.From); p != nil {
		return r, p
	}
	if r.query.To, p = optionalTime(pointer+"/endTime", bounds.To); p != nil {
		return r, p
	}
	switch {
	case bounds.Count != nil && *bounds.Count == 0:
		return r, incorrect(pointer+"/numberOfReports", "it must be at least 1")
	case !r.query.To.IsZero() && !r.query.To.After(r.query.From):
		return r, incorrect(pointer+"/endTime", "it is not after startTime")
	case bounds.Count != nil:
		r.query.Limit = int(min(*bounds.Count, uint32(most)))
	}
	return r, nil
}

// find applies policy, and is audited.
func (x *exchange) find(ctx context.Context, target string, r historyRequest) (past, error) {
	ctx, cancel := x.limited(ctx)
	defer cancel()
	query := r.query
	query.Target = target
	if r.status {
		query.Limit = maxEntries
	}
	// The standard's bounds are not part of the span.
	if !query.From.IsZero() {
		query.From = query.From.Add(time.Nanosecond)
	}
	if !query.To.IsZero() {
		query.To = query.To.Add(-time.Nanosecond)
	}
	track, err := x.set.Gateway.History(ctx, x.watcher(), query)
	if err != nil {
		return past{}, err
	}
	entries, p := track.Entries, past{more: track.More, gaps: track.Gaps}
	if r.status {
		p.status = &historyStatus{count: len(entries)}
		if len(entries) > 0 {
			p.status.first, p.status.last = entries[0].Time(), entries[len(entries)-1].Time()
		}
	}
	if r.entries {
		skipped := max(len(entries)-r.query.Limit, 0)
		p.entries, p.more = make([]iwf.Report, 0, len(entries)-skipped), p.more || skipped > 0
		for _, e := range entries[skipped:] {
			p.entries = append(p.entries, e.Report)
		}
	}
	return p, nil
}

func (x *exchange) admitHistory() (release func(), _ *problem) {
	select {
	case x.histories <- struct{}{}:
		return func() { <-x.histories }, nil
	default:
		return nil, unavailable(fmt.Sprintf("%d history requests are being answered", maxHistories))
	}
}

func (x *exchange) historyNow(ctx context.Context, target string, r historyRequest) (past, *problem) {
	release, p := x.admitHistory()
	if p != nil {
		return past{}, p
	}
	defer release()
	found, err := x.find(ctx, target, r)
	if err != nil {
		return found, problemOf(err)
	}
	return found, nil
}

// sendHistories notifies each target's history, and does not wait. It gives up at the first page that the peer does not take.
func (x *exchange) sendHistories(id string, q *asking, members []string, r historyRequest, release func()) {
	targets := slices.Concat(q.targets, members)
	slices.Sort(targets)
	started := x.set.Go(func(ctx context.Context) {
		defer release()
		for _, target := range slices.Compact(targets) {
			if _, mapped := x.set.Directory.ByID(target); !mapped {
				continue
			}
			if err := x.sendHistory(ctx, id, q, target, r); err != nil {
				x.set.Warn("a history was not delivered", "peer", x.peer.Name, "target", target, "error", err)
				return
			}
		}
	})
	if !started {
		release()
	}
}

func (x *exchange) sendHistory(ctx context.Context, id string, q *asking, target string, r historyRequest) error {
	found, err := x.find(ctx, target, r)
	head, asked := mcx.Report{ID: id}, q.note
	switch {
	case err != nil && slices.ContainsFunc(q.Extension.Refused, func(r refusal) bool { return r.target == target }):
		return nil // the 201 has said so
	case errors.Is(err, iwf.ErrForbidden):
		head.Extension.Cause = "history-forbidden"
	case errors.Is(err, iwf.ErrNoHistory):
		head.Extension.Cause = "no-history"
	case err != nil:
		head.Extension.Cause = "history-unavailable"
	}
	to, err := x.link.stored(asked.callback)
	for rest, sent := found.entries, false; err == nil && (!sent || len(rest) > 0); sent = true {
		n := min(len(rest), maxPage)
		found.entries, rest = rest[:n], rest[n:]
		body := appendEntry(beginNotification(nil, x.requester, ""), x.idsOf(target, asked.service, new([3]string)), &head, found)
		err = x.sendPage(ctx, call{method: http.MethodPost, to: to, body: endNotification(body)})
	}
	return err
}

func (x *exchange) sendPage(ctx context.Context, c call) error {
	for try := 1; ; try++ {
		response, err := x.link.exchange(ctx, c)
		x.peer.NoteNotification(ctx, response, err)
		if err == nil && response.OK() {
			return nil
		}
		passing := err != nil || response.Status >= http.StatusInternalServerError || response.Status == http.StatusTooManyRequests
		if err == nil {
			err = errors.New(response.String())
		}
		if !passing || try == historyTries {
			return err
		}
		select {
		case <-time.After(historyPause << (try - 1)):
		case <-ctx.Done():
			return err
		}
	}
}
