package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/tetra-iwf/tetra-iwf/test/internal/load"
	"github.com/tetra-iwf/tetra-iwf/test/internal/rig"
)

// history compares a report that is recorded in the embedded store with one that is not. One gateway
// is restarted between waves of the two kinds, and each kind's figure is the median of its waves.
func (b *bench) history() error {
	return b.withSite(layout{radios: b.small, embedded: true}, func(s *site) error {
		rounds := 3
		if b.brief {
			rounds = 1
		}
		var without, with []time.Duration
		for range rounds {
			first, err := s.measureHistory("without history", false)
			if err != nil {
				return err
			}
			second, err := s.measureHistory("with history", true)
			if err != nil {
				return err
			}
			without, with = append(without, first), append(with, second)
		}
		slices.Sort(without)
		slices.Sort(with)
		b.unrecorded, b.recorded = without[rounds/2], with[rounds/2]
		return nil
	})
}

// measureHistory fails if history is on and lacks a report that the gateway took.
func (s *site) measureHistory(name string, on bool) (time.Duration, error) {
	if err := s.restartWithHistory(on); err != nil {
		return 0, err
	}
	r, err := s.measure(name, offer{rate: s.rate, length: s.cycles(1), excessive: true})
	if err != nil {
		return 0, err
	}
	if !on {
		return r.cpu, nil
	}
	// Radios that are polled may go on answering, so the reports are counted first.
	before, errBefore := load.Scrape(s.nodes[0].HTTP)
	after, errAfter := load.Scrape(s.nodes[0].HTTP)
	if err := errors.Join(errBefore, errAfter); err != nil {
		return 0, err
	}
	written := func(m load.Metrics) float64 { return m.Sum("iwf_history_entries_total", `outcome="written"`) }
	reports, recorded := before.Sum("iwf_gateway_reports_total"), written(after)+after.Sum("iwf_history_spooled")
	fmt.Printf("the gateway took %.0f reports; a moment later %.0f were written, and %.0f in the spool\n", reports, written(after), recorded-written(after))
	if recorded < reports || reports < float64(r.delivered) {
		return 0, errors.New("the history lacks reports")
	}
	return r.cpu, load.Await(s.ctx, "the spool to be written", func() bool {
		metrics, err := load.Scrape(s.nodes[0].HTTP)
		return err == nil && written(metrics) >= reports
	})
}

func (s *site) restartWithHistory(on bool) error {
	config, err := os.ReadFile(filepath.Join(s.dir, "node-0.yaml"))
	if err != nil {
		return err
	}
	if on {
		config = fmt.Appendf(config, "history: {keep: 720h, store: %q}\n", filepath.Join(s.dir, "history"))
	}
	file := filepath.Join(s.dir, "history.yaml")
	if err := os.WriteFile(file, config, 0o600); err != nil {
		return err
	}
	if err := s.nodes[0].Stop(); err != nil {
		return fmt.Errorf("stopping the gateway: %w", err)
	}
	s.nodes = nil
	node, err := rig.StartServer(s.binary, file, 5*rig.Patience)
	if err != nil {
		return err
	}
	s.nodes = append(s.nodes, node)
	return s.attach()
}
