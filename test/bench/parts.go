package main

import (
	"errors"
	"fmt"
	"time"

	"github.com/tetra-iwf/tetra-iwf/test/internal/load"
)

const (
	// batch is the Reports in a MESSAGE, where there are several.
	batch = 100
	// busy is how many times the rate of the comparisons the small fleet sends in batches.
	busy = 3
	// alarms is the emergencies in a second, where there are any.
	alarms = 200
	// sustained is the p99 up to which a rate counts as served, if nothing is lost.
	sustained = 100 * time.Millisecond
)

// periodic returns the reports in a second of radios that keep their period.
func periodic(radios int) int { return radios / int(load.Period/time.Second) }

// cycles returns a length that takes in n rounds of the gateway's writing of positions.
func (b *bench) cycles(n time.Duration) time.Duration {
	if b.brief {
		return b.wave
	}
	return n * 32 * time.Second
}

// smallFleet is what the large one is compared with. At 30 s a radio, its ticks are
// longer, so that a frame on the link has as many reports and costs each as little.
func (b *bench) smallFleet() error {
	return b.withSite(layout{radios: b.small}, func(s *site) (err error) {
		f := &b.smallFigures
		if f.periodic, err = s.measure("at 30 s", offer{rate: periodic(b.small), length: b.cycles(2), ticks: b.large / b.small}); err != nil {
			return err
		}
		if f.hurried, err = s.measure("at the large fleet's rate", offer{rate: periodic(b.large), length: b.cycles(1)}); err != nil {
			return err
		}
		if f.restart, err = s.restart(batch); err != nil {
			return err
		}
		f.batched, err = s.measure(fmt.Sprintf("batches of %d", batch), offer{rate: busy * b.rate, length: b.cycles(1), excessive: true})
		return err
	})
}

func (b *bench) largeFleet() error {
	return b.withSite(layout{radios: b.large}, func(s *site) (err error) {
		f := &b.largeFigures
		if f.periodic, err = s.measure("at 30 s", offer{rate: periodic(b.large), length: b.soak}); err != nil {
			return err
		}
		commands := s.progress().Commands
		if f.restart, err = s.restart(batch); err != nil {
			return err
		}
		f.batched, err = s.measure(fmt.Sprintf("batches of %d", batch), offer{rate: periodic(b.large), length: min(b.soak, b.cycles(2))})
		fmt.Printf("%d SDS went to radios since the restart\n", s.progress().Commands-commands)
		return err
	})
}

// embedded repeats two of the large fleet's figures without Redis.
func (b *bench) embedded() error {
	return b.withSite(layout{radios: b.large, embedded: true}, func(s *site) error {
		if _, err := s.measure("at 30 s", offer{rate: periodic(b.large), length: min(b.soak, b.cycles(2))}); err != nil {
			return err
		}
		_, err := s.restart(1)
		return err
	})
}

func (b *bench) latency() error {
	return b.withSite(layout{radios: b.small}, func(s *site) error {
		highest, err := s.findHighest()
		if err != nil {
			return err
		}
		fmt.Printf("the highest rate is %d/s\n", highest)
		l := &b.latencyFigures
		for _, step := range []struct {
			name string
			offer
			into *result
		}{
			{"the highest", offer{rate: highest, length: b.wave, excessive: true}, &l.highest},
			{"half the highest", offer{rate: highest / 2, length: b.wave, alarms: alarms}, &l.half},
			{"the comparisons' rate", offer{rate: b.rate, length: b.wave}, &l.usual},
			{"twice the highest", offer{rate: 2 * highest, length: b.wave, alarms: alarms, excessive: true}, &l.twice},
			{"ten times the highest", offer{rate: 10 * highest, length: b.wave, alarms: alarms, excessive: true, alarmsFirst: true}, &l.tenfold},
		} {
			if *step.into, err = s.measure(step.name, step.offer); err != nil {
				return err
			}
		}
		s.stopGateways()
		if l.floorAtHalf, err = s.measureFloor(l.usual.Body, offer{rate: highest / 2, length: b.wave, excessive: true}); err != nil {
			return err
		}
		l.floorAtUsual, err = s.measureFloor(l.usual.Body, offer{rate: b.rate, length: b.wave, excessive: true})
		return err
	})
}

// findHighest doubles the rate until it is not served, then halves the gap to within a tenth.
func (s *site) findHighest() (int, error) {
	served, failed := 0, 0
	for rate := s.rate; served == 0 || failed == 0 || 10*(failed-served) > served; {
		ok := false
		for try := 0; try < 2 && !ok; try++ { // one stall of the machine must not decide
			r, err := s.measure("probe", offer{rate: rate, length: s.probe, excessive: true})
			if err != nil || s.brief {
				return rate, err
			}
			ok = r.delivered == r.offered && r.latency.P99 <= sustained
		}
		switch {
		case ok:
			served = rate
		case rate < periodic(s.radios):
			return 0, errors.New("no rate is served: the machine is too busy")
		default:
			failed = rate
		}
		rate = (served + failed) / 2
		if failed == 0 {
			rate = 2 * served
		}
	}
	return served, nil
}
