package sipnet

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

const (
	lookUpTime = 2 * time.Second
	// recordLife is how long SRV records are used before they are looked up again. The resolver does not tell their TTL.
	recordLife = 30 * time.Second
	maxTargets = 16
)

// targets are a link's hops: the SRV targets of its first address, or that address alone.
type targets struct {
	link *Link
	// hops is in the order of preference. It is set before ready is closed.
	hops  atomic.Pointer[[]*hop]
	ready chan struct{}
	once  sync.Once

	// mu is held while hops is replaced.
	mu         sync.Mutex
	priorities map[Address]uint16
}

type record struct {
	to       Address
	priority uint16
}

func (t *targets) start(l *Link) {
	t.link, t.ready = l, make(chan struct{})
	if !l.first.SRV {
		t.hops.Store(&[]*hop{l.newHop(l.first)})
	}
}

// inOrder returns at least one hop, with those that are avoided last.
func (t *targets) inOrder(ctx context.Context) ([]*hop, error) {
	if t.hops.Load() == nil {
		t.once.Do(func() { t.link.endpoint.spawn(t.follow) })
		select {
		case <-t.ready:
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-t.link.life.Done():
			return nil, fmt.Errorf("%w to %s: the link is closed", ErrUnreachable, t.link.first)
		}
	}
	hops := *t.hops.Load()
	if !slices.ContainsFunc(hops, func(h *hop) bool { return h.avoided.Load() }) {
		return hops, nil
	}
	var good, avoided []*hop
	for _, h := range hops {
		if h.avoided.Load() {
			avoided = append(avoided, h)
		} else {
			good = append(good, h)
		}
	}
	return append(good, avoided...), nil
}

// follow keeps the hops those of DNS, until the link is closed.
func (t *targets) follow() {
	pause := t.refresh()
	close(t.ready)
	for {
		select {
		case <-t.link.life.Done():
			return
		case <-time.After(pause):
			pause = t.refresh()
		}
	}
}

// refresh returns when to do so again. While DNS fails, the last hops stay.
func (t *targets) refresh() time.Duration {
	records, err := t.link.lookUp(t.link.life, t.link.first)
	if err == nil || t.hops.Load() == nil {
		t.replace(records)
	}
	if err != nil {
		return lookUpTime
	}
	return recordLife
}

// replace keeps the order while the records are the same: their weights choose once, and not at each look-up.
func (t *targets) replace(records []record) {
	t.mu.Lock()
	defer t.mu.Unlock()
	priorities, old := map[Address]uint16{}, map[Address]*hop{}
	for _, r := range records {
		priorities[r.to] = r.priority
	}
	if maps.Equal(priorities, t.priorities) {
		return
	}
	for _, h := range t.current() {
		old[h.to] = h
	}
	var hops []*hop
	for _, r := range records {
		h := old[r.to]
		if h == nil {
			h = t.link.newHop(r.to)
		}
		delete(old, r.to)
		hops = append(hops, h)
	}
	t.priorities = priorities
	t.hops.Store(&hops)
	for _, h := range old {
		h.close()
	}
}

func (t *targets) current() []*hop {
	if hops := t.hops.Load(); hops != nil {
		return *hops
	}
	return nil
}

func (t *targets) close() {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, h := range t.current() {
		h.close()
	}
}

// lookUp returns an address's SRV targets by priority and weight, or else the address
// itself at SIP's port (RFC 3263 clause 4.2). The error is a DNS that did not answer.
func (l *Link) lookUp(ctx context.Context, a Address) (records []record, err error) {
	itself := []record{{to: Address{Transport: a.Transport, Host: a.Host, Port: a.Port}}}
	if !a.SRV {
		return itself, nil
	}
	service, protocol := "sip", a.Transport
	if a.Transport == TLS {
		service, protocol = "sips", TCP
	}
	ctx, cancel := context.WithTimeout(ctx, lookUpTime)
	defer cancel()
	_, found, err := l.endpoint.options.Resolver.LookupSRV(ctx, service, protocol, a.Host)
	for _, srv := range found[:min(len(found), maxTargets)] {
		to := Address{Transport: a.Transport, Host: srv.Target, Port: srv.Port}
		if strings.Trim(to.Host, ".") != "" && !slices.ContainsFunc(records, func(r record) bool { return r.to == to }) {
			records = append(records, record{to, srv.Priority})
		}
	}
	if len(records) > 0 {
		return records, nil
	}
	if failure, ok := errors.AsType[*net.DNSError](err); ok && failure.IsNotFound {
		err = nil
	}
	return itself, err
}

// Hosts returns every IP address that the peer or its proxy may send from. It fails if it finds none.
func (l *Link) Hosts(ctx context.Context) (hosts []netip.Addr, err error) {
	for _, a := range slices.Compact([]Address{l.first, l.to}) {
		records, failure := l.lookUp(ctx, a)
		// A DNS that does not answer must not take away the targets that are in use.
		if failure != nil && a == l.first {
			for _, h := range l.targets.current() {
				records = append(records, record{to: h.to})
			}
		}
		for _, r := range records {
			found, failure := l.endpoint.options.Resolver.LookupNetIP(ctx, "ip", r.to.Host)
			err = cmp.Or(err, failure)
			for _, host := range found {
				hosts = append(hosts, host.Unmap().WithZone(""))
			}
		}
	}
	if len(hosts) == 0 {
		return nil, err
	}
	slices.SortFunc(hosts, netip.Addr.Compare)
	return slices.Compact(hosts), nil
}
