// Package sipmc is the SIP binding of package peering: it carries location as the
// MESSAGE requests of TS 24.379 clause 13, and registers the users of client mode.
package sipmc

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/tetra-iwf/tetra-iwf/internal/mc/peering"
	"github.com/tetra-iwf/tetra-iwf/internal/mc/sipmc/sipnet"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/tlsconf"
)

// Binding is SIP over UDP, TCP and TLS.
type Binding struct{}

// Modes implements peering.Binding.
func (Binding) Modes() []peering.Mode {
	return []peering.Mode{peering.Server, peering.Client, peering.Direct}
}

// Schemes implements peering.Binding.
func (Binding) Schemes() []string { return []string{sipnet.TCP, sipnet.UDP, sipnet.TLS} }

// ValidateListener implements peering.Binding.
func (Binding) ValidateListener(c peering.Config, text string) error {
	address, err := sipnet.ParseAddress(text)
	if err == nil && address.Transport == sipnet.TLS && c.TLS.Cert == "" {
		return errors.New("a tls:// listener needs tls.cert and tls.key")
	}
	return err
}

// ValidatePeer implements peering.Binding.
func (Binding) ValidatePeer(c peering.Config, p peering.PeerConfig) error {
	path, err := pathOf(p)
	if err != nil {
		return err
	}
	key, first := "address", firstHop(path)
	if p.Proxy != "" {
		key = "proxy"
	}
	listens := slices.ContainsFunc(addresses(c.Listen), func(a sipnet.Address) bool { return a.Transport == first.Transport })
	switch {
	case first.Transport == sipnet.UDP && !listens:
		return fmt.Errorf("%s: a udp:// peer needs a udp:// listener to answer to", key)
	case first.Transport == sipnet.UDP && p.Batch > 1:
		return errors.New("batch: batches need a tcp:// or tls:// address")
	case first.Transport != sipnet.TLS && (secure(peering.Normal(p.Identity)) || secure(peering.Normal(c.Identity))):
		return fmt.Errorf("%s: a sips: identity never travels in clear: use a tls:// address, or sip: identities", key)
	case first.Transport != sipnet.TLS && path.To.Transport == sipnet.TLS:
		return errors.New("proxy: what is for a tls:// address must reach its proxy by tls:// too")
	}
	return nil
}

func secure(id string) bool { return strings.HasPrefix(id, "sips:") }

func pathOf(p peering.PeerConfig) (path sipnet.Path, err error) {
	if path.To, err = remote(p.Address); err != nil {
		return path, fmt.Errorf("address: %w", err)
	}
	if p.Proxy == "" {
		return path, nil
	}
	if path.Proxy, err = remote(p.Proxy); err != nil {
		return path, fmt.Errorf("proxy: %w", err)
	}
	return path, nil
}

func remote(text string) (sipnet.Address, error) {
	address, err := sipnet.ParseAddress(text)
	if err == nil && (address.Host == "" || address.Port == 0) {
		err = errors.New("a peer needs a host and a port")
	}
	return address, err
}

func firstHop(path sipnet.Path) sipnet.Address {
	if path.Proxy != (sipnet.Address{}) {
		return path.Proxy
	}
	return path.To
}

// addresses leaves out those that are another binding's.
func addresses(texts []string) (all []sipnet.Address) {
	for _, text := range texts {
		if address, err := sipnet.ParseAddress(text); err == nil {
			all = append(all, address)
		}
	}
	return all
}

func endpointOptions(c peering.Config) (sipnet.Options, error) {
	keys, err := tlsconf.Load(c.TLS)
	if err != nil {
		return sipnet.Options{}, fmt.Errorf("tls.%w", err)
	}
	return sipnet.Options{Keys: keys, Agent: peering.Domain(c.Identity), Limits: limitsOf(c)}, nil
}

func limitsOf(c peering.Config) sipnet.Limits {
	return sipnet.Limits{Body: c.Limits.Body, Connections: c.Limits.Connections, Transactions: c.Limits.Transactions, Timeout: c.Timeout}
}

// Listen implements peering.Binding.
func (Binding) Listen(s *peering.Set, c peering.Config, listen []string) (peering.Transport, error) {
	options, err := endpointOptions(c)
	if err != nil {
		return nil, err
	}
	t := &transport{set: s, keys: options.Keys, largeBodies: make(chan struct{}, 2)}
	options.Listen, options.Party, options.Handle, options.Dropped = addresses(listen), t.party, t.admit, t.dropped
	if t.endpoint, err = sipnet.Listen(options); err != nil {
		return nil, err
	}
	if err := t.telemetry.start(t.endpoint); err != nil {
		t.endpoint.Close()
		return nil, err
	}
	return t, nil
}

// Dial implements peering.Binding.
func (Binding) Dial(c peering.Config, config peering.LinkConfig) (peering.Link, error) {
	options, err := endpointOptions(c)
	if err != nil {
		return nil, err
	}
	path, _ := pathOf(config.Peer)
	for _, address := range addresses(c.Listen) {
		if address.Transport == sipnet.UDP && firstHop(path).Transport == sipnet.UDP {
			address.Port = 0
			options.Listen = append(options.Listen, address)
		}
	}
	options.Party, options.Dropped = func(sipnet.Origin) string { return "" }, func(sipnet.Origin, string) {}
	options.Handle = func(r *sipnet.Request) {
		r.Respond(sipnet.Refusal(sip.StatusServiceUnavailable, "this is a connection check"))
	}
	endpoint, err := sipnet.Listen(options)
	if err != nil {
		return nil, fmt.Errorf("listen: %w", err)
	}
	endpoint.Serve()
	return checkLink{newLink(endpoint, config, nil), endpoint}, nil
}

// checkLink has an endpoint to itself.
type checkLink struct {
	*link
	endpoint *sipnet.Endpoint
}

func (l checkLink) Close() { l.endpoint.Close() }

// transport is the listeners, and the connections to and from peers.
type transport struct {
	set       *peering.Set
	keys      *tlsconf.Keys
	endpoint  *sipnet.Endpoint
	telemetry telemetry
	// largeBodies is a semaphore: a tree takes many times the memory of its XML.
	largeBodies chan struct{}
}

func (t *transport) Serve() { t.endpoint.Serve() }

func (t *transport) Addresses() (all []string) {
	for _, address := range t.endpoint.Addresses() {
		all = append(all, address.String())
	}
	return all
}

func (t *transport) Reload(c peering.Config) error {
	if err := t.keys.Reload(c.TLS); err != nil {
		return fmt.Errorf("tls.%w", err)
	}
	t.endpoint.SetLimits(limitsOf(c))
	return nil
}

func (t *transport) Link(config peering.LinkConfig, old peering.Link) peering.Link {
	was, _ := old.(*link)
	return newLink(t.endpoint, config, was)
}

func (t *transport) Close() {
	t.endpoint.Close()
	t.telemetry.stop()
}
