package main

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/tetra-iwf/tetra-iwf/test/internal/load"
)

// ListenHTTP says where the LMS takes notifications, from now until its process ends.
func (l LMS) ListenHTTP(_ None, address *string) (err error) {
	*address, err = l.lms.ListenHTTP(context.Background())
	return err
}

// overHTTP compares a notification over HTTP/2 with a MESSAGE over TCP, each with one report. Two
// gateways take turns, and the figures are those of the pair of waves with the median ratio.
func (b *bench) overHTTP() error {
	rounds := 5
	if b.brief {
		rounds = 1
	}
	return b.withSite(layout{radios: b.small / 10, embedded: true}, func(sip *site) error {
		return b.withSite(layout{radios: b.small / 10, embedded: true, http: true}, func(http *site) error {
			var pairs [][2]time.Duration
			o := offer{rate: b.rate / 5, length: 2 * b.probe, excessive: true}
			for range rounds {
				first, err := sip.measure("SIP", o)
				if err != nil {
					return err
				}
				second, err := http.measure("HTTP/2", o)
				if err != nil {
					return err
				}
				pairs = append(pairs, [2]time.Duration{first.cpu, second.cpu})
			}
			slices.SortFunc(pairs, func(x, y [2]time.Duration) int { return int(x[1]*y[0] - y[1]*x[0]) })
			b.overSIP, b.overHTTP2 = pairs[rounds/2][0], pairs[rounds/2][1]
			return nil
		})
	})
}

// notifications measures the large fleet over HTTP/2.
func (b *bench) notifications() error {
	return b.withSite(layout{radios: b.large, http: true}, func(s *site) (err error) {
		b.notified, err = s.measure("HTTP/2", offer{rate: periodic(b.large), length: min(b.soak, b.cycles(2))})
		return err
	})
}

// findLMS notes where the gateways are to send.
func (s *site) findLMS() (err error) {
	method := "Address"
	if s.http {
		method = "ListenHTTP"
	}
	if s.lmsAddress, err = ask[string](s.ctx, s.lms, method, None{}); err != nil {
		return fmt.Errorf("finding the LMS: %w", err)
	}
	return nil
}

// subscribe has the LMS subscribe to every radio.
func (s *site) subscribe(gateway string) error {
	if s.http {
		return load.SubscribeOverHTTP(s.ctx, gateway, s.lmsAddress, s.radios, s.progress)
	}
	return load.Subscribe(s.ctx, gateway, s.radios, s.progress)
}
