package httpmc

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/tetra-iwf/tetra-iwf/internal/mc/httpmc/h2"
	"github.com/tetra-iwf/tetra-iwf/internal/mc/peering"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/mcx"
)

// freshFor is the oldest that a fix may be and still answer a refresh.
const freshFor = 30 * time.Second

// causeStale is why an answer to a refresh has no position, although the radio sent one.
const causeStale = "stale"

var spareBodies = sync.Pool{New: func() any { return new([]byte) }}

// note is what the core keeps with a request or a subscription. It is stored as the callback, with the rest as its fragment.
type note struct {
	callback string
	refresh  bool
	// service is mcdata or mcvideo, if targets were named by their IDs in that.
	service string
}

const serviceData, serviceVideo, markRefresh = "mcdata", "mcvideo", "refresh,"

func (n note) String() string {
	switch {
	case n.refresh:
		return n.callback + "#" + markRefresh + n.service
	case n.service != "":
		return n.callback + "#" + n.service
	}
	return n.callback
}

func parseNote(text string) (n note) {
	n.callback, text, _ = strings.Cut(text, "#")
	n.service, n.refresh = strings.CutPrefix(text, markRefresh)
	return n
}

// Notify implements peering.CallbackLink.
func (l *link) Notify(ctx context.Context, batch []iwf.Notification) (peering.Response, error) {
	spare := spareBodies.Get().(*[]byte)
	defer spareBodies.Put(spare)
	c, err := l.compose(spare, batch)
	switch {
	case err != nil:
		return peering.Response{}, fmt.Errorf("%w: %w", iwf.ErrRejected, err)
	case c.body == nil:
		return peering.Response{Outcome: peering.Accepted}, nil
	}
	return l.exchange(ctx, c)
}

// Notifier implements peering.CallbackLink.
func (l *link) Notifier(ctx context.Context, done func(peering.Response, error)) func([]iwf.Notification) bool {
	var room []byte
	var c call
	var request h2.Request
	start := h2.Starter(ctx, func(response h2.Response, err error) {
		r := reply{response, c.to}
		if errors.Is(err, h2.ErrNotTaken) { // the server has not acted on it
			r, err = l.do(ctx, c)
		} else if err == nil {
			r, err = l.follow(ctx, c, r)
		}
		if err != nil {
			done(peering.Response{}, err)
			return
		}
		done(r.interpret(), nil)
	})
	return func(batch []iwf.Notification) bool {
		var err error
		if c, err = l.compose(&room, batch); err != nil || c.body == nil {
			return false
		}
		conn := l.clientOf(c.to).usual.current.Load()
		if conn == nil {
			return false
		}
		request = l.requestOf(c)
		return start(conn, &request)
	}
}

// Flush implements peering.CallbackLink.
func (l *link) Flush() {
	for _, c := range l.clients {
		if conn := c.usual.current.Load(); conn != nil {
			conn.Flush()
		}
	}
}

// compose returns the call for a batch, with its body in room. That is nil if nothing is left to send.
func (l *link) compose(room *[]byte, batch []iwf.Notification) (call, error) {
	first := &batch[0]
	asked := parseNote(first.Note)
	if !strings.HasPrefix(asked.callback, "http") { // no note, or one from when the peer had another mode
		asked = note{callback: l.notify}
	}
	if asked.callback == "" {
		return call{}, errors.New("there is no callback for it: set the peer's notify or reporting")
	}
	to, err := l.stored(asked.callback)
	if err != nil {
		return call{}, err
	}
	requester, subscription := first.Watcher.Split()
	b := beginNotification((*room)[:0], cmp.Or(requester.ID, l.Peer.Identity), subscription)
	entries, urgent := 0, false
	for i := range batch {
		n := &batch[i]
		if slices.Contains(n.Fired, firstTrigger) && !l.transport.subscribed(n) {
			continue
		}
		if entries > 0 {
			b = append(b, ',')
		}
		b = l.appendEntry(b, n, asked)
		entries, urgent = entries+1, urgent || n.Report.Emergency
	}
	*room = endNotification(b)
	if entries == 0 {
		return call{}, nil
	}
	return call{method: http.MethodPost, to: to, body: *room, urgent: urgent}, nil
}

// subscribed reports whether n's subscription stands. Its first position is asked of the radio, and a DELETE does not take that back.
func (t *transport) subscribed(n *iwf.Notification) bool {
	return slices.ContainsFunc(t.set.Gateway.SubscriptionsOf(cmp.Or(n.Group, n.Target)), func(s iwf.Subscription) bool { return s.Watcher == n.Watcher })
}

// appendEntry keeps what is not the current position out of locationInfo, where a standard reader would take it for that.
func (l *link) appendEntry(b []byte, n *iwf.Notification, asked note) []byte {
	r := reportOf(n)
	var p past
	switch {
	case !r.Located:
	case asked.refresh && stale(&n.Report):
		r.Located, r.Extension.Cause = false, causeStale
	case r.Extension.History:
		r.Located, p.entries = false, []iwf.Report{n.Report}
	}
	return appendEntry(b, l.transport.idsOf(n.Target, asked.service, new([3]string)), &r, p)
}

func stale(r *iwf.Report) bool {
	return r.Cached || r.History || !r.Time.IsZero() && time.Since(r.Time) > freshFor
}

// idsOf returns a user's MCID or, if another was asked for, all of them with that one first.
func (t *transport) idsOf(target, service string, room *[3]string) []string {
	if target == "" {
		return nil
	}
	if service == "" {
		return append(room[:0], target)
	}
	m, _ := t.set.Directory.ByID(target)
	first, last := m.MCDataID, m.MCVideoID
	if service == serviceVideo {
		first, last = last, first
	}
	if last == first {
		last = ""
	}
	return slices.DeleteFunc(append(room[:0], first, target, last), func(id string) bool { return id == "" })
}

// reportOf keeps the velocity, which lms-information has no way to ask for.
func reportOf(n *iwf.Notification) mcx.Report {
	r := &n.Report
	to := mcx.Report{
		ID: n.RequestID, Emergency: r.Emergency, Located: r.Located, Position: r.Position, Time: r.Time,
		Extension: mcx.Extension{
			Status: r.Status, HasStatus: r.HasStatus, Talker: r.Talker, Group: r.Group, History: r.History, Cached: r.Cached,
			Doubtful: r.Doubtful, Fallback: n.Fallback,
		},
	}
	if n.Target == "" {
		to.Extension.ISSI = uint32(n.ISSI)
	}
	if r.Reason != iwf.ReasonUnspecified {
		to.Extension.Reason = r.Reason.String()
	}
	if !r.Located {
		to.Extension.Cause = cmp.Or(r.Cause, iwf.CauseNoFix).String()
	} else if r.Time.IsZero() {
		to.Extension.Received = r.Received
	}
	return to
}
