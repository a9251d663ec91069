package main

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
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

// measureHistory fails unless every report that the gateway took is written, or none is.
func (s *site) measureHistory(name string, on bool) (time.Duration, error) {
	if err := s.restartWithHistory(on); err != nil {
		return 0, err
	}
	r, err := s.measure(name, offer{rate: s.rate, length: s.cycles(1), excessive: true})
	if err != nil {
		return 0, err
	}
	return r.cpu, load.Await(s.ctx, "the history to have every report", func() bool {
		metrics, err := load.Scrape(s.nodes[0].HTTP)
		entries, reports := metrics.Sum("iwf_history_entries_total"), metrics.Sum("iwf_gateway_reports_total")
		if !on {
			reports = 0
		}
		return err == nil && entries == reports && !strings.Contains(s.nodes[0].Log(), "spool is full")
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
