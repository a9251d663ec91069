package sipmc

import (
	"cmp"
	"slices"
	"strings"

	"github.com/tetra-iwf/tetra-iwf/internal/mc/peering"
	"github.com/tetra-iwf/tetra-iwf/internal/mc/sipmc/sipnet"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// peersAt returns the SIP peers that the network allows a sender to be.
func peersAt(table *peering.Table, from sipnet.Origin) []*peering.Peer {
	return slices.DeleteFunc(table.At(from.Address.Addr(), from.Names), func(p *peering.Peer) bool { return linkOf(p) == nil })
}

// linkOf returns nil for another binding's peer.
func linkOf(p *peering.Peer) *link {
	l, _ := p.Link().(*link)
	return l
}

func (t *transport) party(from sipnet.Origin) string {
	if peers := peersAt(t.set.Table(), from); len(peers) > 0 {
		return peers[0].Name
	}
	return ""
}

// choose lets headers pick among the peers that the network allows the sender to be.
func choose(table *peering.Table, peers []*peering.Peer, request *sipnet.Request) *peering.Peer {
	if len(peers) == 1 {
		return peers[0]
	}
	asserted, from := assertedIdentity(request), peering.Normal(request.FromURI())
	for _, is := range []func(*peering.Peer) bool{
		func(p *peering.Peer) bool { return p.Identity == asserted },
		func(p *peering.Peer) bool { return p.Identity == from },
		func(p *peering.Peer) bool { return firstHop(linkOf(p).path).Port == request.ViaPort() },
		func(p *peering.Peer) bool { return table.OfDomain(asserted) == p },
		func(p *peering.Peer) bool { return table.OfDomain(from) == p },
	} {
		if matches := slices.DeleteFunc(slices.Clone(peers), func(p *peering.Peer) bool { return !is(p) }); len(matches) == 1 {
			return matches[0]
		} else if len(matches) > 1 {
			peers = matches
		}
	}
	return nil
}

// assertedIdentity returns the SIP URI in P-Asserted-Identity, or else its tel URI (RFC 3325).
func assertedIdentity(r *sipnet.Request) (tel string) {
	for _, uri := range r.URIs("P-Asserted-Identity") {
		switch id := peering.Normal(uri); {
		case strings.HasPrefix(id, "tel:"):
			tel = id
		case id != "":
			return id
		}
	}
	return tel
}

func (x *exchange) sender() string {
	return x.set.Resolve(cmp.Or(assertedIdentity(x.Request), x.FromURI()))
}

// requester returns "" for one that is no URI, or that policy would take for a part of another's.
func (x *exchange) requester() string {
	id := x.sender()
	if user := x.body.Info.CallingUser; user != "" {
		id = x.set.Resolve(user)
	}
	if whole, _ := (iwf.Watcher{ID: id}).Split(); whole.ID != id {
		return ""
	}
	return id
}

// targets returns the IDs that the core knows them by. It leaves a target that is no URI as it is, to be refused by name.
func (x *exchange) targets() (targets []string) {
	named := x.body.Targets
	// A client is addressed by its own identity, and the gateway is one of them.
	addressable := x.peer.Is(peering.Client)
	switch info := x.body.Info; {
	case len(named) > 0:
	case info.FunctionalAlias != "":
		named = []string{info.FunctionalAlias}
	case info.RequestURI != "" && (addressable || peering.Normal(info.RequestURI) != x.table.Identity):
		named = []string{info.RequestURI}
	default:
		return x.addressee(addressable)
	}
	for _, uri := range named {
		targets = append(targets, cmp.Or(x.set.Target(x.set.Resolve(uri)), peering.Clip(uri, peering.MaxName)))
	}
	return targets
}

// addressee returns the target that the headers name. A proxy rewrites the Request-URI
// to a contact, and the target is then in P-Called-Party-ID or To.
func (x *exchange) addressee(addressable bool) []string {
	uri, called := x.set.Resolve(x.RequestURI()), x.set.Resolve(x.CalledURI())
	switch {
	case x.set.Mapped(uri):
		return []string{x.set.Target(uri)}
	case x.set.Mapped(called), addressable && called == x.table.Identity:
		return []string{x.set.Target(called)}
	}
	// The gateway's own name, at whichever of its addresses, is no target.
	for _, id := range []string{called, uri} {
		user, _, hasUser := strings.Cut(id, "@")
		if strings.HasPrefix(id, "tel:") || hasUser && !strings.HasPrefix(x.table.Identity, user+"@") {
			return []string{id}
		}
	}
	return nil
}
