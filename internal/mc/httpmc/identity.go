package httpmc

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/tetra-iwf/tetra-iwf/internal/mc/peering"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/tlsconf"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

const causeBadToken = "INVALID_TOKEN"

func unauthorized(cause, detail string) *problem {
	return refuse(http.StatusUnauthorized, cause, detail)
}

func stranger(detail string) *problem {
	return refuse(http.StatusForbidden, "UNKNOWN_PEER", "unknown peer: "+detail)
}

// identify finds the request's peer and, but for a callback, its requester.
func (x *exchange) identify(ctx context.Context) *problem {
	header := x.request.Header
	asserted, authorizations := header.Values(identityHeader), header.Values("Authorization")
	switch name := x.request.PathValue("peer"); {
	case name != "":
		peers, p := x.senders()
		if i := slices.IndexFunc(peers, func(p *peering.Peer) bool { return p.Name == name }); i >= 0 {
			x.peer = peers[i]
		} else if p == nil {
			p = stranger("this callback is another peer's")
		}
		return p
	case len(asserted) > 0 && len(authorizations) > 0:
		return unauthorized("AMBIGUOUS_IDENTITY", "the request has both Authorization and X-3GPP-Asserted-Identity: send one")
	case len(authorizations) > 0:
		return x.byTokens(ctx, authorizations)
	case len(asserted) > 0:
		return x.byAssertion(asserted[0])
	}
	return unauthorized("MISSING_IDENTITY", "the request has neither a Bearer token nor X-3GPP-Asserted-Identity")
}

// senders returns the peers that the network allows the sender to be.
func (x *exchange) senders() ([]*peering.Peer, *problem) {
	r := x.request
	if r.TLS != nil && x.table.TLS.CA != "" && len(r.TLS.VerifiedChains) == 0 {
		return nil, stranger("it showed no client certificate")
	}
	peers := slices.DeleteFunc(x.table.At(hostOf(r.RemoteAddr), tlsconf.PeerNames(r.TLS)), func(p *peering.Peer) bool { return linkOf(p) == nil })
	if len(peers) == 0 {
		return nil, stranger("no peer in mode http has this source address or certificate")
	}
	return peers, nil
}

func (x *exchange) byAssertion(header string) *problem {
	peers, p := x.senders()
	if p != nil {
		return p
	}
	x.requester = x.requesterOf(assertedURI(header))
	if x.requester == "" {
		return unauthorized("MISSING_IDENTITY", `X-3GPP-Asserted-Identity is not a SIP or tel URI in quotes, such as "sip:lms@mc.example.org"`)
	}
	if x.peer = x.choose(peers); x.peer == nil {
		return stranger("several peers share this address, and the asserted identity is neither the identity nor in the domains of one")
	}
	return nil
}

// requesterOf returns "" for what is no identity, or would be taken for a subscription of another's.
func (x *exchange) requesterOf(uri string) string {
	id := x.set.Resolve(uri)
	if w, _ := (iwf.Watcher{ID: id}).Split(); w.ID != id {
		return ""
	}
	return id
}

// assertedURI returns the first of a list. TS 24.109 has each in quotes, and SIP's habits are read too.
func assertedURI(header string) string {
	header = strings.TrimSpace(header)
	if _, rest, found := strings.Cut(header, "<"); found {
		uri, _, _ := strings.Cut(rest, ">")
		return uri
	}
	if rest, quoted := strings.CutPrefix(header, `"`); quoted {
		uri, _, _ := strings.Cut(rest, `"`)
		return uri
	}
	return header
}

// choose lets the requester pick among the peers that the sender may be.
func (x *exchange) choose(peers []*peering.Peer) *peering.Peer {
	if len(peers) == 1 {
		return peers[0]
	}
	if i := slices.IndexFunc(peers, func(p *peering.Peer) bool { return p.Identity == x.requester }); i >= 0 {
		return peers[i]
	}
	if home := x.table.OfDomain(x.requester); slices.Contains(peers, home) {
		return home
	}
	return nil
}

// maxTokens is one for each MC service.
const maxTokens = 3

// byTokens wants every token to be good. The first names the requester.
func (x *exchange) byTokens(ctx context.Context, headers []string) *problem {
	credentials := strings.SplitN(strings.Join(headers, ","), ",", maxTokens+1)
	if len(credentials) > maxTokens {
		return unauthorized(causeBadToken, "the request has more than 3 tokens")
	}
	var peers []*peering.Peer
	for i, credential := range credentials {
		scheme, token, _ := strings.Cut(strings.TrimSpace(credential), " ")
		if !strings.EqualFold(scheme, "Bearer") {
			return unauthorized("MISSING_IDENTITY", "Authorization is not a Bearer token")
		}
		if i == 0 {
			peers = slices.Clone(x.table.Peers())
		}
		user, accepting, err := verify(ctx, strings.TrimSpace(token), peers)
		switch {
		case errors.Is(err, errIssuerDown):
			return unavailable(err.Error())
		case err != nil:
			return unauthorized(causeBadToken, "the Bearer token is refused: "+err.Error())
		case i == 0:
			x.requester = x.requesterOf(user)
		}
		peers = accepting
	}
	if x.requester == "" {
		return unauthorized(causeBadToken, "the Bearer token has no SIP or tel URI in mcptt_id, mcdata_id, mcvideo_id or sub")
	}
	if x.peer = x.choose(peers); x.peer == nil {
		return stranger("several peers share the token's issuer, and its user is in the domains of none")
	}
	return nil
}
