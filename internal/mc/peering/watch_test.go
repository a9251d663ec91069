package peering

import (
	"context"
	"log/slog"
	"net/netip"
	"testing"

	"golang.org/x/time/rate"
)

// quietLink can only connect: a message of any kind would panic.
type quietLink struct {
	Link
	err error
}

func (l *quietLink) Connect(context.Context) error { return l.err }

func (*quietLink) Hosts(context.Context) ([]netip.Addr, error) {
	return []netip.Addr{netip.IPv6Loopback()}, nil
}

func TestAnIdleDirectPeerIsDownWhileNothingListens(t *testing.T) {
	link := &quietLink{err: ErrUnreachable}
	set := &Set{Options: Options{Log: slog.New(slog.DiscardHandler)}, telemetry: telemetry{logs: rate.NewLimiter(1, 1)}}
	p := &Peer{set: set, mode: Direct, link: link}
	p.lasting = p.newLasting(Limits{})
	for _, err := range []error{ErrUnreachable, nil, ErrUnreachable} {
		link.err = err
		for range 2 * pingEvery {
			p.watch(t.Context())
			p.health.lastHeard = p.health.lastHeard.Add(-watchInterval)
		}
		if s, _ := p.status(); s.Up != (err == nil) {
			t.Errorf("after %v: %+v", err, s)
		}
	}
}
