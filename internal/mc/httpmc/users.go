package httpmc

import (
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/mc/peering"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/mcx"
)

// expiryMargin is added to the time that a subscription asks for, as the peer's clock may be ahead.
const expiryMargin = time.Minute

// request asks the peer where one of its users is. The answer has no ID, so its callback has one.
func (l *link) request(ctx context.Context, target string, r mcx.Request) (peering.Response, error) {
	callback, err := l.callbackURI(ctx, "/notifications/"+r.ID)
	if err != nil {
		return peering.Response{}, err
	}
	body := question{ClientID: l.clientID(l.Own), Callback: callback, Users: []string{target}, Refresh: r.Refresh}
	return l.exchange(ctx, call{method: http.MethodPost, to: l.below(informationRoot + "/requests"), body: encode(body)})
}

// tag ends the callback of one subscription at the peer.
type tag struct {
	issi idmap.ISSI
	// user is a check on the MC service ID, for the case that the ISSI goes to another user.
	user uint32
	// made is in Unix seconds.
	made  int64
	nonce uint32
}

const tagFormat = "sub-%d-%x-%d-%x"

func (t tag) String() string { return fmt.Sprintf(tagFormat, t.issi, t.user, t.made, t.nonce) }

func parseTag(text string) (t tag, ok bool) {
	_, err := fmt.Sscanf(text, tagFormat, &t.issi, &t.user, &t.made, &t.nonce)
	return t, err == nil && t.issi <= idmap.MaxISSI
}

// subscribe renews the subscription that handle names or, if the peer has none, makes one.
// A handle is the subscription's tag and its Location.
func (l *link) subscribe(ctx context.Context, target string, c mcx.Configuration, handle string) (peering.Response, error) {
	body := question{
		ClientID: l.clientID(l.Own), Users: []string{target}, Expires: formatTime(time.Now().Add(2*l.transport.config().Renew + expiryMargin)),
	}
	for _, t := range c.Triggers {
		if t.Type == mcx.PeriodicReport {
			body.Extension.Interval = t.Value
		}
	}
	send := func(method string, to uri, t tag) (r reply, err error) {
		if body.Callback, err = l.callbackURI(ctx, "/notifications/"+t.String()); err != nil {
			return r, err
		}
		return l.do(ctx, call{method: method, to: to, body: encode(body)})
	}
	m, _ := l.transport.set.Directory.ByAnyID(target)
	next := tag{m.ISSI, crc32.ChecksumIEEE([]byte(target)), time.Now().Unix(), rand.Uint32()}
	name, location, _ := strings.Cut(handle, " ")
	old, _ := parseTag(name)
	if to, err := l.stored(location); err == nil && old.user == next.user {
		r, err := send(http.MethodPut, to, old)
		if err != nil {
			return peering.Response{}, err
		}
		if !r.gone() {
			return r.holding(handle), nil
		}
	}
	r, err := send(http.MethodPost, l.below(informationRoot+"/subscriptions"), next)
	switch {
	case err != nil:
		return peering.Response{}, err
	case !r.ok():
		return r.interpret(), nil
	}
	return r.holding(next.String() + " " + l.created(r)), nil
}

func (r reply) holding(handle string) peering.Response {
	response := r.interpret()
	if response.OK() {
		response.Handle, response.Lasts = handle, r.granted()
	}
	return response
}

// unsubscribe succeeds also where there is nothing to delete. What has no known Location runs out by itself.
func (l *link) unsubscribe(ctx context.Context, handle string) (peering.Response, error) {
	ended := peering.Response{Outcome: peering.Accepted, Status: http.StatusNoContent, Reason: http.StatusText(http.StatusNoContent)}
	_, location, _ := strings.Cut(handle, " ")
	to, err := l.stored(location)
	known := err == nil
	if !known {
		return ended, nil
	}
	r, err := l.do(ctx, call{method: http.MethodDelete, to: to})
	switch {
	case err != nil:
		return peering.Response{}, err
	case r.gone():
		return ended, nil
	}
	return r.interpret(), nil
}

// review deletes a subscription that notifies and that no target holds: one whose 201
// was lost, or came just before a crash. It does not wait.
func (l *link) review(t tag, subscriptionID string) {
	timeout, set := l.transport.config().Timeout, l.transport.set
	if strings.Trim(subscriptionID, ".") == "" || time.Since(time.Unix(t.made, 0)) < 2*timeout+time.Second {
		return // its 201 may be on its way
	}
	first := l.checked.add(t)
	if !first {
		return
	}
	set.Go(func(ctx context.Context) {
		ctx, cancel := context.WithTimeout(ctx, 2*timeout)
		defer cancel()
		state, err := set.Gateway.Inspect(ctx, t.issi)
		if err != nil && !errors.Is(err, iwf.ErrUnknownTarget) || strings.HasPrefix(state.Handle, t.String()+" ") {
			return
		}
		response, err := l.exchange(ctx, call{method: http.MethodDelete, to: l.below(informationRoot + "/subscriptions/" + url.PathEscape(subscriptionID))})
		if err == nil && !response.OK() {
			err = errors.New(response.String())
		}
		set.Warn("deleting a subscription that was left at the peer", "peer", l.Peer.Name, "subscription", printable(subscriptionID), "error", err)
	})
}

const (
	recentFor = time.Minute
	maxRecent = 1 << 20
)

// recent is a set that empties itself each minute.
type recent struct {
	mu    sync.Mutex
	tags  map[tag]struct{}
	since time.Time
}

// add returns false if t is in the set already, or that is full.
func (r *recent) add(t tag) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if time.Since(r.since) > recentFor {
		r.tags, r.since = map[tag]struct{}{}, time.Now()
	}
	if _, known := r.tags[t]; known || len(r.tags) >= maxRecent {
		return false
	}
	r.tags[t] = struct{}{}
	return true
}
