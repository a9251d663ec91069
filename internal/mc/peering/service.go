package peering

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/mcx"
)

// The core knows a user by one ID, and no service. Here a peer's IDs are translated on the way
// in and out, and the service that asked is kept as the name of the requester's subscription.

// technology is what every Report says of its target: no position goes back to the side that it came from.
const technology = "TETRA"

// OwnService returns the service in which the gateway asks, registers, and sends what nobody asked for.
func (p PeerConfig) OwnService() mcx.Service {
	s, _ := mcx.ParseService(p.Service)
	return s
}

func (p PeerConfig) validateService(mode Mode) error {
	switch _, known := mcx.ParseService(p.Service); {
	case p.Service == "":
	case !known:
		return fmt.Errorf("service: %.40q is not mcptt, mcdata or mcvideo", p.Service)
	case mode.Callbacks:
		return fmt.Errorf("service: it is for the SIP modes, and mode %s is common to all services", mode.Name)
	}
	return nil
}

// InService returns the ID of the watcher that a requester is in a service.
func InService(requester string, s mcx.Service) string {
	if s == mcx.MCPTT {
		return requester
	}
	return iwf.Watcher{ID: requester}.Named(s.String()).ID
}

// requesterOf undoes InService. The peer itself has no ID, and is in its own service.
func (p *Peer) requesterOf(w iwf.Watcher) (id string, s mcx.Service) {
	if w.ID == "" {
		w = p.standing[0]
	}
	w, name := w.Split()
	switch {
	case w.ID == "":
		s = p.service
	case name != "":
		s, _ = mcx.ParseService(name)
	}
	return w.ID, s
}

func idIn(m idmap.Mapping, s mcx.Service) string {
	switch s {
	case mcx.MCData:
		return cmp.Or(m.MCDataID, m.MCID)
	case mcx.MCVideo:
		return cmp.Or(m.MCVideoID, m.MCID)
	}
	return m.MCID
}

// IDIn returns the ID in a service of the user whom the core knows as target.
func (s *Set) IDIn(target string, service mcx.Service) string {
	if service == mcx.MCPTT {
		return target
	}
	m, _ := s.Directory.ByID(target)
	return cmp.Or(idIn(m, service), target)
}

// Target returns the ID by which the core knows the user that has id in any service, or else id.
func (s *Set) Target(id string) string {
	m, _ := s.Directory.ByAnyID(id)
	return cmp.Or(m.MCID, id)
}

// serves reports whether p is the server of an identity's domain. A domain may have one for each service.
func (t *Table) serves(p *Peer, id string) bool {
	first := t.serverOf(id)
	if first == nil || first.service == p.service {
		return first != nil && first.Name == p.Name
	}
	domain := Domain(id)
	if t.OfDomain(id) == nil {
		domain = anyDomain
	}
	return len(p.Domains) == 0 && Domain(p.Identity) == domain ||
		slices.ContainsFunc(p.Domains, func(d string) bool { return strings.EqualFold(d, domain) })
}
