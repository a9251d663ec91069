package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/tetra-iwf/tetra-iwf/test/internal/load"
)

// slower is how many times smaller the fleet and the rate are than in the other comparisons, so that a busy
// machine keeps up. Ticks are longer by as much: a frame on the link has as many reports, and costs each as little.
const slower = 10

// protection compares a report that is encrypted and signed with one in clear. One gateway
// is reloaded between waves of the two kinds, and each kind's figure is the median of its waves.
func (b *bench) protection() error {
	return b.withSite(layout{radios: b.small / slower, embedded: true}, func(s *site) error {
		rounds := 5
		if b.brief {
			rounds = 1
		}
		var plain, protected []time.Duration
		for range rounds {
			first, err := s.measureProtection("in clear", false)
			if err != nil {
				return err
			}
			second, err := s.measureProtection("protected", true)
			if err != nil {
				return err
			}
			plain, protected = append(plain, first), append(protected, second)
		}
		slices.Sort(plain)
		slices.Sort(protected)
		b.inClear, b.protected = plain[rounds/2], protected[rounds/2]
		return nil
	})
}

func (s *site) measureProtection(name string, on bool) (time.Duration, error) {
	if err := s.protect(on); err != nil {
		return 0, err
	}
	r, err := s.measure(name, offer{rate: s.rate / slower, ticks: slower, length: s.wave / 2, excessive: true})
	// What was queued at the reload may go either way.
	if err == nil && on != (2*r.Protected > r.Messages) {
		err = fmt.Errorf("%s: %d of %d MESSAGEs were protected", name, r.Protected, r.Messages)
	}
	return r.cpu, err
}

// protect gives the first gateway's peer a key, or takes it away.
func (s *site) protect(on bool) error {
	file, keyFile := filepath.Join(s.dir, "node-0.yaml"), filepath.Join(s.dir, "xml.key")
	data, err := os.ReadFile(file)
	if err != nil {
		return err
	}
	const peer = "{name: lms, "
	keyed := fmt.Sprintf("%sprotection: {keys: [{id: '%08x', key: {file: %q}}]}, ", peer, load.Key.ID, keyFile)
	config := strings.Replace(string(data), keyed, peer, 1)
	if on {
		config = strings.Replace(config, peer, keyed, 1)
	}
	err = errors.Join(os.WriteFile(file, []byte(config), 0o600), os.WriteFile(keyFile, fmt.Appendf(nil, "%x", load.Key.Secret), 0o600))
	if err != nil {
		return err
	}
	reloads := func() int { return strings.Count(s.nodes[0].Log(), "msg=reloaded") }
	before := reloads()
	s.nodes[0].Signal(syscall.SIGHUP)
	return load.Await(s.ctx, "the reload", func() bool { return reloads() > before })
}
