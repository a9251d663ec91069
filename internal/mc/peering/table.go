package peering

import (
	"net/netip"
	"slices"
	"strings"

	"github.com/tetra-iwf/tetra-iwf/idmap"
)

const anyDomain = "*"

// Table is one configuration at work: who the peers are, and whom each serves.
// It never changes: Reload makes another.
type Table struct {
	Config
	peers    []*Peer
	byDomain map[string]*Peer
}

func newTable(c Config, peers []*Peer) *Table {
	t := &Table{Config: c, peers: peers, byDomain: map[string]*Peer{}}
	// Domains that are named come before those that go without saying.
	for _, p := range slices.Backward(peers) {
		if len(p.Domains) == 0 {
			t.byDomain[Domain(p.Identity)] = p
			if len(peers) == 1 {
				t.byDomain[anyDomain] = p
			}
		}
	}
	for _, p := range slices.Backward(peers) {
		for _, domain := range p.Domains {
			t.byDomain[strings.ToLower(domain)] = p
		}
	}
	return t
}

func (t *Table) named(name string) *Peer {
	if i := slices.IndexFunc(t.peers, func(p *Peer) bool { return p.Name == name }); i >= 0 {
		return t.peers[i]
	}
	return nil
}

// OfDomain returns the peer that has an identity's own domain, or nil.
func (t *Table) OfDomain(id string) *Peer { return t.byDomain[Domain(id)] }

// serverOf returns the peer that serves an MC user, or nil.
func (t *Table) serverOf(id string) *Peer {
	if p := t.OfDomain(id); p != nil {
		return p
	}
	return t.byDomain[anyDomain]
}

// actsAs reports whether the gateway is a radio's client at p. It is at each
// peer that knows only clients, unless the radio's domain is another such peer's.
func (t *Table) actsAs(id string, p *Peer) bool {
	if !p.mode.AsClients {
		return false
	}
	home := t.OfDomain(id)
	return home == nil || !home.mode.AsClients || t.serves(p, id)
}

// At returns the peers that a sender can be: by the names in its certificate, else by its address.
func (t *Table) At(host netip.Addr, names []string) []*Peer {
	var certified, addressed []*Peer
	host = host.WithZone("")
	for _, p := range t.peers {
		switch {
		case len(p.CertificateNames) > 0:
			if slices.ContainsFunc(p.CertificateNames, func(name string) bool { return slices.Contains(names, name) }) {
				certified = append(certified, p)
			}
		case slices.Contains(*p.hosts.Load(), host),
			slices.ContainsFunc(p.sources, func(prefix netip.Prefix) bool { return prefix.Contains(host) }):
			addressed = append(addressed, p)
		}
	}
	if len(certified) > 0 {
		return certified
	}
	return addressed
}

func (t *Table) serving() bool {
	return slices.ContainsFunc(t.peers, func(p *Peer) bool { return p.inFlight() > 0 })
}

// Normal returns an identity in normal form, or "" for what is none.
func Normal(uri string) string {
	if uri == "" {
		return ""
	}
	id, _ := idmap.Normalize(uri)
	return id
}

// Resolve is Normal for a user. A telephone number has three spellings (RFC 3261
// clause 19.1.6), and a core may change one for another: the one that is mapped is returned.
func (s *Set) Resolve(uri string) string {
	id := Normal(uri)
	if s.Mapped(id) {
		return id
	}
	for _, other := range idmap.OtherSpellings(id) {
		if s.Mapped(other) {
			return other
		}
	}
	return id
}

// Mapped reports whether an identity in normal form has a mapping, in any service.
func (s *Set) Mapped(id string) bool {
	_, mapped := s.Directory.ByAnyID(id)
	return mapped
}

// Domain returns the host of an identity in normal form. A tel URI has none.
func Domain(id string) string {
	scheme, host, _ := strings.Cut(id, ":")
	if scheme == "tel" {
		return ""
	}
	host = host[strings.IndexByte(host, '@')+1:]
	if end := strings.IndexByte(host, ']'); strings.HasPrefix(host, "[") && end > 0 {
		return host[:end+1]
	}
	if end := strings.IndexAny(host, ":;?"); end >= 0 {
		return host[:end]
	}
	return host
}

// MaxName is the most octets of a peer's own text that are repeated.
const MaxName = 200

// Clip cuts text to a limit in octets, and marks the cut.
func Clip(text string, limit int) string {
	if len(text) > limit {
		return strings.ToValidUTF8(text[:limit], "") + "..."
	}
	return text
}
