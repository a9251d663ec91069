package main

import (
	"errors"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tetra-iwf/tetra-iwf/test/internal/load"
	"github.com/tetra-iwf/tetra-iwf/test/internal/rig"
)

const (
	// tick is not quite a millisecond, or the kernel's clock would sample each frame's work at one phase.
	tick = 997 * time.Microsecond
	// lead is the time from a wave's announcement to its start.
	lead = 100 * time.Millisecond
	// excessGrace is how long a sender goes on after a wave that may be too much.
	excessGrace = 200 * time.Millisecond
)

// offer is the load of one wave.
type offer struct {
	rate, alarms int
	length       time.Duration
	// ticks, if set, is how many go to one frame.
	ticks int
	// excessive is set if periodic reports may be lost, and alarmsFirst is load.Wave's.
	excessive, alarmsFirst bool
	// routed is load.Wave's.
	routed bool
	// reference is set if the MESSAGEs are not the gateway's.
	reference bool
}

// result is what became of a wave.
type result struct {
	load.Tally
	offered, sent int
	// delivered counts periodic reports, or a reference's MESSAGEs.
	delivered int
	// cpu is the sender's for each of those, and storeCPU is Redis's.
	cpu, storeCPU   time.Duration
	latency, alarms load.Latency
	// peak is the first sender's most resident octets since its start.
	peak int
}

// measure sends a wave from the radios through the gateways.
func (s *site) measure(name string, o offer) (result, error) {
	var pids []int
	for _, node := range s.nodes {
		pids = append(pids, node.PID())
	}
	return s.observe(name, o, pids, func(w load.Wave) (int, error) {
		var profiling errgroup.Group
		if s.profiles != "" {
			profiling.Go(func() error { return s.profile(w) })
		}
		sent, err := ask[int](s.ctx, s.fleet, "Play", w)
		return sent, errors.Join(err, profiling.Wait())
	})
}

// observe has play send a wave, and prints what it cost the processes pids. It
// fails on a wrong position, and on any loss that the offer does not allow.
func (s *site) observe(name string, o offer, pids []int, play func(load.Wave) (int, error)) (r result, err error) {
	s.waves++
	w := load.Wave{
		Number: s.waves, Start: time.Now().Add(lead), Tick: tick * time.Duration(max(o.ticks, 1)), Grace: rig.Patience,
		Length: min(o.length, time.Duration(load.MaxReports/o.rate)*time.Second), Rate: o.rate, Alarms: o.alarms, AlarmsFirst: o.alarmsFirst, Routed: o.routed,
	}
	if o.excessive {
		w.Grace = excessGrace
	}
	if _, err := ask[None](s.ctx, s.lms, "Expect", w); err != nil {
		return r, err
	}
	var store []int
	if s.redis != nil {
		store = append(store, s.redis.PID())
	}
	r.offered, r.cpu, r.storeCPU = w.Count(w.Rate), -cpuTime(pids...), -cpuTime(store...)
	if r.sent, err = play(w); err != nil {
		return r, err
	}
	if err := s.settle(&r, o, w); err != nil {
		return r, err
	}
	per := time.Duration(max(r.delivered, 1))
	r.cpu, r.storeCPU = (r.cpu+cpuTime(pids...))/per, (r.storeCPU+cpuTime(store...))/per
	both, err := ask[[2]load.Latency](s.ctx, s.lms, "Latencies", None{})
	r.latency, r.alarms = both[0], both[1]
	if err == nil {
		r.peak, err = load.PeakResident(pids[0])
	}
	r.print(name, o, w)
	return r, errors.Join(err, r.check(o, w))
}

// settle waits until the LMS has all that was sent or, of an excessive wave, all that it will get.
func (s *site) settle(r *result, o offer, w load.Wave) (err error) {
	for before, since := -1, time.Now(); ; time.Sleep(10 * time.Millisecond) {
		if r.Tally, err = ask[load.Tally](s.ctx, s.lms, "Tally", None{}); err != nil {
			return err
		}
		r.delivered = r.Reports
		if o.reference {
			r.delivered = r.Messages
		}
		if r.delivered != before {
			before, since = r.delivered, time.Now()
		}
		quiet := time.Since(since)
		if r.Alarms == w.Count(w.Alarms) && (r.delivered >= r.sent || o.excessive && quiet > excessGrace) || quiet > 20*time.Second {
			return nil
		}
	}
}

func (r *result) check(o offer, w load.Wave) error {
	switch alarms := w.Count(w.Alarms); {
	case r.Wrong > 0:
		return fmt.Errorf("%d wrong Reports, first %s", r.Wrong, r.FirstWrong)
	case r.Alarms != alarms:
		return fmt.Errorf("%d of %d emergencies arrived", r.Alarms, alarms)
	case r.delivered == 0 || r.delivered != r.offered && !o.excessive || r.delivered != r.sent && o.reference:
		return fmt.Errorf("%d reports were offered, %d sent and %d arrived", r.offered, r.sent, r.delivered)
	case r.Parsed == 0 && !o.reference:
		return errors.New("no Report was read as XML")
	}
	return nil
}

func (r *result) print(name string, o offer, w load.Wave) {
	fmt.Printf("%2d %s, %d/s for %v: %d of %d arrived, %s CPU each", w.Number, name, w.Rate, w.Length, r.delivered, r.offered, show(r.cpu))
	if !o.reference {
		fmt.Printf(" (Redis %s), peak %d MB", show(r.storeCPU), r.peak/1e6)
	}
	fmt.Printf("; %d octets a MESSAGE", r.Octets/max(r.Messages, 1))
	if r.Reports > 0 {
		fmt.Printf("; p50 %s, p99 %s, max %s", show(r.latency.P50), show(r.latency.P99), show(r.latency.Max))
	}
	if o.alarms > 0 {
		fmt.Printf("; %d emergencies: p50 %s, p99 %s", r.Alarms, show(r.alarms.P50), show(r.alarms.P99))
	}
	if r.Repeats+r.Unlocated > 0 {
		fmt.Printf("; %d repeats, %d without a position", r.Repeats, r.Unlocated)
	}
	fmt.Println()
}

func show(d time.Duration) string {
	switch {
	case d == load.Never:
		return "never"
	case d >= time.Second:
		return fmt.Sprintf("%.2f s", d.Seconds())
	case d >= 100*time.Microsecond:
		return fmt.Sprintf("%.2f ms", d.Seconds()*1e3)
	}
	return fmt.Sprintf("%.2f µs", d.Seconds()*1e6)
}
