package admin

import (
	"cmp"
	"context"
	"encoding/base64"
	"fmt"
	"log/slog"
	"slices"
	"strings"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/auth"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

func inListOrder(a, b iwf.Subscription) int {
	return cmp.Or(cmp.Compare(a.Target, b.Target), cmp.Compare(a.Watcher.Sink, b.Watcher.Sink), cmp.Compare(a.Watcher.ID, b.Watcher.ID))
}

func tokenAfter(s iwf.Subscription) string {
	return base64.RawURLEncoding.EncodeToString([]byte(s.Target + "\n" + s.Watcher.Sink + "\n" + s.Watcher.ID))
}

func lastBefore(token string) (s iwf.Subscription, err error) {
	if token == "" {
		return s, nil
	}
	key, err := base64.RawURLEncoding.DecodeString(token)
	parts := strings.SplitN(string(key), "\n", 3)
	if err != nil || len(parts) != 3 {
		return s, errPageToken
	}
	s.Target, s.Watcher = parts[0], iwf.Watcher{Sink: parts[1], ID: parts[2]}
	return s, nil
}

// subscribed returns the ID that the subscriptions on a user or a group are under. They outlive both.
func (a *API) subscribed(ctx context.Context, user string) (string, error) {
	if id, err := idmap.Normalize(user); err == nil && len(a.o.Gateway.SubscriptionsOf(id)) > 0 {
		return id, nil
	}
	id, _, err := a.target(ctx, user)
	return id, err
}

// ListSubscriptions implements LocationService.
func (a *API) ListSubscriptions(ctx context.Context, r *iwfv1.ListSubscriptionsRequest) (*iwfv1.ListSubscriptionsResponse, error) {
	size, errSize := pageSize(r.GetPageSize())
	after, errToken := lastBefore(r.GetPageToken())
	if err := cmp.Or(errSize, errToken); err != nil {
		return nil, toStatus(err)
	}
	all := a.o.Gateway.Subscriptions()
	if r.GetUser() != "" {
		id, err := a.subscribed(ctx, r.GetUser())
		if err != nil {
			return nil, toStatus(err)
		}
		all = slices.Values(a.o.Gateway.SubscriptionsOf(id))
	}

	// They come in no order and may be millions: keep the first size+1 as they pass.
	var first []iwf.Subscription
	full := false
	trim := func() {
		slices.SortFunc(first, inListOrder)
		first, full = first[:min(len(first), size+1)], len(first) > size
	}
	for s := range all {
		if r.GetSink() != "" && s.Watcher.Sink != r.GetSink() || inListOrder(s, after) <= 0 || full && inListOrder(s, first[size]) > 0 {
			continue
		}
		first = append(first, s)
		if len(first) > 2*size {
			trim()
		}
	}
	page := new(iwfv1.ListSubscriptionsResponse)
	trim()
	if full {
		first, page.NextPageToken = first[:size], tokenAfter(first[size-1])
	}
	page.Subscriptions = convertAll(first, a.subscriptionMessage)
	return page, nil
}

// CreateSubscription implements LocationService.
func (a *API) CreateSubscription(ctx context.Context, r *iwfv1.CreateSubscriptionRequest) (*iwfv1.Subscription, error) {
	terms, err := termsOf(r.GetSubscription())
	if err != nil {
		return nil, toStatus(within("subscription", err))
	}
	id, _, err := a.target(ctx, r.GetSubscription().GetMcId())
	if err != nil {
		return nil, a.record(ctx, "subscribe", r.GetSubscription().GetMcId(), asField("subscription.mc_id", err))
	}
	terms.Watcher = watcher(ctx)
	if _, err := a.o.Gateway.Subscribe(ctx, []string{id}, terms); err != nil {
		return nil, toStatus(err)
	}
	return a.subscriptionMessage(iwf.Subscription{Target: id, Terms: terms}), nil
}

func watcherText(w iwf.Watcher) string { return strings.TrimSpace(w.Sink + " " + w.ID) }

// CancelSubscription implements LocationService.
func (a *API) CancelSubscription(ctx context.Context, r *iwfv1.CancelSubscriptionRequest) (*iwfv1.Subscription, error) {
	id, err := a.subscribed(ctx, r.GetUser())
	if err != nil {
		return nil, toStatus(err)
	}
	whose := watcher(ctx)
	if w := r.GetWatcher(); w != nil {
		whose = iwf.Watcher{Sink: w.GetSink(), ID: w.GetId()}
	}
	held := a.o.Gateway.SubscriptionsOf(id)
	i := slices.IndexFunc(held, func(s iwf.Subscription) bool { return s.Watcher == whose })
	another := whose != watcher(ctx)
	switch {
	case another && !auth.FromContext(ctx).Has(auth.Admin):
		err = fmt.Errorf("%w: another watcher's subscription needs the admin role", iwf.ErrForbidden)
	case i < 0:
		others := convertAll(held, func(s iwf.Subscription) string { return watcherText(s.Watcher) })
		err = fmt.Errorf("%w on %s by %s; its watchers: %s", errNoSubscription, id, watcherText(whose), cmp.Or(strings.Join(others, ", "), "none"))
	default:
		_, err = a.o.Gateway.Cancel(ctx, []string{id}, whose)
	}
	// The core's own line puts a cancel down to the watcher.
	if another {
		err = a.record(ctx, "cancel-for", id, err, slog.String("watcher_peer", whose.Sink), slog.String("watcher", whose.ID))
	}
	if err != nil {
		return nil, toStatus(err)
	}
	return a.subscriptionMessage(held[i]), nil
}
