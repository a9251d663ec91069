package sipmc

import (
	"context"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/emiago/sipgo/sip"
	"golang.org/x/time/rate"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/mc/sipmc/sipnet"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/mcx"
)

const (
	anyDomain  = "*"
	lookUpTime = 2 * time.Second
)

// roster is one configuration at work. It never changes: Reload makes another.
type roster struct {
	Config
	peers    []*peer
	byDomain map[string]*peer
}

// peer is one LMS as a roster has it.
type peer struct {
	PeerConfig
	*line
	adapter *Adapter
	// own is the gateway's identity, and headers are those of each MESSAGE.
	own, headers string
	details      iwf.Details
	sources      []netip.Prefix
}

// line is what of a peer lasts through a reload that leaves its name and address alone.
type line struct {
	address sipnet.Address
	link    *sipnet.Link
	// hosts are the IP addresses of address.
	hosts    atomic.Pointer[[]netip.Addr]
	rate     *rate.Limiter
	order    order
	commands commandQueue
	health   health

	serving, servingUrgent atomic.Int64
	// configuredOn numbers the connection that the LMS was last known to hold our Configurations on.
	configuredOn atomic.Uint64

	// watching is held by the round of watch under way, which counts rounds.
	watching        sync.Mutex
	rounds, renewAt int
}

// enrol makes c the roster, and its peers the gateway's sinks.
func (a *Adapter) enrol(c Config) {
	old := a.roster.Load()
	c.Identity = normal(c.Identity)
	r := &roster{Config: c, byDomain: map[string]*peer{}}
	var lookUps sync.WaitGroup
	for _, config := range c.Peers {
		p := a.newPeer(c, config, old)
		lookUps.Go(func() { p.lookUp(a.life) })
		r.peers = append(r.peers, p)
	}
	lookUps.Wait()
	// Domains that are named come before those that go without saying.
	for _, p := range slices.Backward(r.peers) {
		if len(p.Domains) == 0 {
			r.byDomain[domainOf(p.Identity)] = p
			if len(r.peers) == 1 {
				r.byDomain[anyDomain] = p
			}
		}
	}
	for _, p := range r.peers {
		for _, domain := range p.Domains {
			r.byDomain[strings.ToLower(domain)] = p
		}
	}
	a.roster.Store(r)
	for _, p := range r.peers {
		a.gateway.SetSink(p.Name, p, iwf.SinkOptions{
			Side: idmap.HomeMC, Window: p.Window, Batch: p.Batch, Linger: p.Linger, Audience: p.audience,
		})
	}
	for _, was := range old.peers {
		p := r.named(was.Name)
		if p == nil {
			a.gateway.RemoveSink(was.Name)
		}
		if p == nil || p.line != was.line {
			was.link.Close()
		}
	}
}

func (a *Adapter) newPeer(c Config, config PeerConfig, old *roster) *peer {
	config.Identity = normal(config.Identity)
	p := &peer{PeerConfig: config, adapter: a, own: c.Identity, headers: Headers(c.Identity)}
	for _, name := range config.Details {
		p.details |= detailNames[name]
	}
	for _, text := range config.Sources {
		prefix, _ := parsePrefix(text)
		p.sources = append(p.sources, prefix)
	}
	if was := old.named(p.Name); was != nil && was.Address == p.Address {
		p.line = was.line
		p.rate.SetLimit(rate.Limit(c.Limits.Rate))
		p.rate.SetBurst(c.Limits.Rate)
		return p
	}
	address, _ := sipnet.ParseAddress(p.Address)
	p.line = &line{address: address, link: a.endpoint.Link(address), rate: rate.NewLimiter(rate.Limit(c.Limits.Rate), c.Limits.Rate)}
	p.hosts.Store(new([]netip.Addr))
	return p
}

// Headers returns the header lines that mark a MESSAGE from identity as MCPTT's.
func Headers(identity string) string {
	return "P-Asserted-Identity: <" + identity + ">\r\n" +
		"P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt\r\n" +
		`Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit` + "\r\n"
}

// lookUp finds the addresses that the peer's host may send from. A failure keeps the last ones.
func (p *peer) lookUp(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, lookUpTime)
	defer cancel()
	hosts, err := net.DefaultResolver.LookupNetIP(ctx, "ip", p.address.Host)
	if err != nil {
		if len(*p.hosts.Load()) == 0 {
			p.note(err)
		}
		return
	}
	for i, host := range hosts {
		hosts[i] = host.Unmap().WithZone("")
	}
	p.hosts.Store(&hosts)
}

func (r *roster) named(name string) *peer {
	if i := slices.IndexFunc(r.peers, func(p *peer) bool { return p.Name == name }); i >= 0 {
		return r.peers[i]
	}
	return nil
}

// serverOf returns the peer that serves an MC user, or nil.
func (r *roster) serverOf(id string) *peer {
	if p := r.byDomain[domainOf(id)]; p != nil {
		return p
	}
	return r.byDomain[anyDomain]
}

// at returns the peers that a sender can be: by its certificate, else by its address.
func (r *roster) at(from sipnet.Origin) []*peer {
	var certified, addressed []*peer
	host := from.Address.Addr().WithZone("")
	for _, p := range r.peers {
		switch {
		case len(p.CertificateNames) > 0:
			if slices.ContainsFunc(p.CertificateNames, func(name string) bool { return slices.Contains(from.Names, name) }) {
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

func (a *Adapter) party(from sipnet.Origin) string {
	if peers := a.roster.Load().at(from); len(peers) > 0 {
		return peers[0].Name
	}
	return ""
}

// choose lets headers pick among the peers that the network allows the sender to be.
func (r *roster) choose(peers []*peer, request *sipnet.Request) *peer {
	if len(peers) == 1 {
		return peers[0]
	}
	asserted, from := assertedIdentity(request), plainURI(request.From().Address)
	for _, is := range []func(*peer) bool{
		func(p *peer) bool { return p.Identity == asserted },
		func(p *peer) bool { return p.Identity == from },
		func(p *peer) bool { return int(p.address.Port) == request.Via().Port },
		func(p *peer) bool { return r.byDomain[domainOf(asserted)] == p },
		func(p *peer) bool { return r.byDomain[domainOf(from)] == p },
	} {
		if matches := slices.DeleteFunc(slices.Clone(peers), func(p *peer) bool { return !is(p) }); len(matches) == 1 {
			return matches[0]
		} else if len(matches) > 1 {
			peers = matches
		}
	}
	return nil
}

func (p *peer) release() mcx.Release { return mcx.Release(p.Release) }

// normal returns a SIP URI in normal form, or "" for anything else.
func normal(uri string) string {
	if uri == "" {
		return ""
	}
	id, _ := idmap.Normalize(uri)
	return id
}

// plainURI returns the identity in a header's URI, without the parameters that route it.
func plainURI(u sip.Uri) string {
	return normal((&sip.Uri{Scheme: u.Scheme, User: u.User, Host: u.Host, Port: u.Port}).String())
}

// assertedIdentity returns the SIP URI in P-Asserted-Identity, which may hold a tel URI too.
func assertedIdentity(r *sipnet.Request) string {
	for _, header := range r.GetHeaders("P-Asserted-Identity") {
		for _, value := range splitList(header.Value()) {
			var uri sip.Uri
			if _, err := sip.ParseAddressValue(strings.TrimSpace(value), &uri, new(sip.NewParams())); err == nil && plainURI(uri) != "" {
				return plainURI(uri)
			}
		}
	}
	return ""
}

// splitList splits a header at the commas outside quotes and angle brackets.
func splitList(value string) []string {
	var quoted, escaped, bracketed bool
	return strings.FieldsFunc(strings.Map(func(c rune) rune {
		switch {
		case escaped:
			escaped = false
		case quoted:
			quoted, escaped = c != '"', c == '\\'
		case c == '"':
			quoted = true
		case c == '<' || c == '>':
			bracketed = c == '<'
		case c == ',' && !bracketed:
			return '\n'
		}
		return c
	}, value), func(c rune) bool { return c == '\n' })
}

// domainOf returns the host of a URI in normal form.
func domainOf(id string) string {
	_, host, _ := strings.Cut(id, ":")
	host = host[strings.IndexByte(host, '@')+1:]
	if end := strings.IndexByte(host, ']'); strings.HasPrefix(host, "[") && end > 0 {
		return host[:end+1]
	}
	if end := strings.IndexAny(host, ":;?"); end >= 0 {
		return host[:end]
	}
	return host
}
