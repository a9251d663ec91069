package peering

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/tetra-iwf/tetra-iwf/mcx"
)

// Check tries each peer of a valid Config as its mode would use it. It locates
// nobody, and changes nothing that a running gateway holds at the peer. The
// LastError of a peer that is not Up starts with the key to change.
func (all Bindings) Check(ctx context.Context, c Config) []Status {
	c = c.withDefaults()
	statuses := make([]Status, len(c.Peers))
	var checks sync.WaitGroup
	for i, p := range c.Peers {
		checks.Go(func() {
			mode, binding := all.ofPeer(p)
			statuses[i] = Status{Name: p.Name, Mode: mode.Name, Address: p.Address, Up: true}
			if err := checkPeer(ctx, all[binding], c, LinkConfig{Own: c.Identity, Peer: p, Mode: mode}); err != nil {
				statuses[i].Up, statuses[i].LastError = false, strings.Replace(err.Error(), "peers[]", fmt.Sprintf("peers[%d]", i), 1)
			}
		})
	}
	checks.Wait()
	return statuses
}

type check struct {
	LinkConfig
	link Link
}

func checkPeer(ctx context.Context, b Binding, c Config, l LinkConfig) (err error) {
	if l.Accounts, err = l.Peer.accounts(l.Own); err != nil {
		return fmt.Errorf("peers[].%w", err)
	}
	link, err := b.Dial(c, l)
	if err != nil {
		return err
	}
	defer link.Close()
	k := check{l, link}
	if l.Mode.Callbacks {
		return k.callbacks(ctx)
	}
	if l.Mode.AsClients {
		if err := k.register(ctx); err != nil {
			return err
		}
	}
	return k.request(ctx)
}

// register asks about the gateway's own registration, and that of one user of the credentials file.
func (k check) register(ctx context.Context) error {
	ids := []string{k.Own}
	if others := slices.DeleteFunc(slices.Collect(maps.Keys(k.Accounts.ByID)), func(id string) bool { return id == k.Own }); len(others) > 0 {
		ids = append(ids, slices.Min(others))
	}
	for _, id := range ids {
		_, response, err := k.link.(RegistrarLink).Holds(ctx, id)
		if response.Outcome == NotFound {
			response.Outcome = UnknownSender // RFC 3261 clause 10.3, step 5
		}
		// A registrar need not understand a question, and has then still let it in.
		if err != nil || !response.OK() && response.Status != statusBadRequest {
			return k.failure("a registration of "+id, id, response, err)
		}
	}
	return nil
}

// callbacks asks where the gateway itself is, which the peer accepts before it judges the target.
func (k check) callbacks(ctx context.Context) error {
	response, err := k.link.Send(ctx, k.question(mcx.Document{Requests: []mcx.Request{{ID: "iwf-check"}}}, k.Own))
	if err != nil || !response.OK() && response.Outcome != NotFound {
		return k.failure("a request", k.Own, response, err)
	}
	if !k.Mode.AsClients {
		return nil
	}
	_, response, err = k.link.(RegistrarLink).Holds(ctx, k.Own)
	if err != nil || !response.OK() {
		return k.failure("a registration", k.Own, response, err)
	}
	return nil
}

const statusBadRequest = 400

// request asks where the gateway itself is. That takes the way of a real Request, and finds nobody.
func (k check) request(ctx context.Context) error {
	document := mcx.Document{Requests: []mcx.Request{{ID: "iwf-check"}}}
	m := k.question(document, k.Own)
	response, err := k.link.Send(ctx, m)
	switch {
	case err != nil:
	case response.OK():
		return nil
	case response.Outcome != NotFound && response.Outcome != Absent:
	case k.Mode.Subscribes && response.Warning != "": // an equal says so itself when it lacks a target
		return nil
	// Either the peer lacks that target, or a proxy lacks the peer. Only in the second case is what follows not found too.
	case k.Mode.AsClients:
		response, err = k.link.Ping(ctx)
		if err == nil && response.Outcome != NotFound && !response.passing() {
			return nil
		}
	default:
		m.Targets, m.Info.RequestURI = nil, ""
		response, err = k.link.Send(ctx, m)
		if err == nil && (response.OK() || response.Outcome == NoTarget || response.Outcome == Unsupported) {
			return nil
		}
	}
	return k.failure("a Request", k.Own, response, err)
}

func (k check) failure(what, from string, response Response, err error) error {
	route := "peers[].address"
	if k.Peer.Proxy != "" {
		route = "peers[].proxy"
	}
	if err != nil {
		return fmt.Errorf("%s: %w", route, err)
	}
	a := advise(response, from, k.LinkConfig)
	switch {
	case a.key == "":
		a = advice{route, "the peer does not serve the gateway"}
	case from != k.Own:
		a.key = "peers[].credentials"
	}
	return fmt.Errorf("%s: %s (it answered %s with %s)", a.key, a.text, what, response)
}
