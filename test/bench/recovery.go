package main

import (
	"errors"
	"fmt"
	"syscall"
	"time"

	"github.com/tetra-iwf/tetra-iwf/test/internal/load"
	"github.com/tetra-iwf/tetra-iwf/test/internal/rig"
)

// upset is what one overload cost.
type upset struct {
	name string
	// commands counts the SDS sent from its start until the gateway was seen to be well.
	commands int
	// before and peak are resident octets.
	before, peak int
	// after is a wave that begins once the gateway should be well.
	after result
}

// recovery stops each of the three processes in turn, and then switches the whole fleet on at once.
func (b *bench) recovery() error {
	return b.withSite(layout{radios: b.large}, func(s *site) error {
		time.Sleep(b.interval) // for the work of provisioning to pass
		for _, stalled := range []struct {
			name    string
			process *rig.Process
		}{{"peer", s.lms.Process}, {"bearer", s.fleet.Process}, {"gateway", s.nodes[0].Process}} {
			u, err := s.withstand("a stall of the "+stalled.name, func() error { return s.stall(stalled.process) })
			if err != nil {
				return err
			}
			b.stalls = append(b.stalls, u)
		}
		_, err := s.withstand("a fleet's power-on", s.powerOn)
		return err
	})
}

// clients measures the large fleet in client mode, and then has the core restart.
func (b *bench) clientMode() error {
	return b.withSite(layout{radios: b.large, clients: true}, func(s *site) (err error) {
		if b.asClients, err = s.measure("client mode with Digest", offer{rate: periodic(b.large), length: min(b.soak, b.cycles(2))}); err != nil {
			return err
		}
		_, err = s.withstand("a core's restart", func() error {
			if _, err := ask[None](s.ctx, s.lms, "Restart", None{}); err != nil {
				return err
			}
			return s.awaitRegistered()
		})
		return err
	})
}

// withstand runs trouble, which returns when the gateway should be well again, and checks with a wave that it is.
func (s *site) withstand(name string, trouble func() error) (u upset, err error) {
	pid, commands, began := s.nodes[0].PID(), s.progress().Commands, time.Now()
	u.name = name
	if u.before, err = load.ResetPeak(pid); err != nil {
		return u, err
	}
	if err := trouble(); err != nil {
		return u, fmt.Errorf("%s: %w", name, err)
	}
	took := time.Since(began)
	u.after, err = s.measure("after "+name, offer{rate: periodic(s.radios), length: s.wave, excessive: true})
	u.commands, u.peak = s.progress().Commands-commands, u.after.peak
	fmt.Printf("%s: %.0f s until that wave; %d SDS; %d MB before, %d MB at the peak\n", name, took.Seconds(), u.commands, u.before/1e6, u.peak/1e6)
	return u, err
}

// stall stops a process for two intervals, and returns one interval after that.
func (s *site) stall(p *rig.Process) error {
	p.Signal(syscall.SIGSTOP)
	time.Sleep(2 * s.interval)
	p.Signal(syscall.SIGCONT)
	well := time.Now().Add(s.interval)
	// The gateway ends a link that has been silent, and any connector then attaches again.
	time.Sleep(s.interval / 30)
	var err error
	if !s.progress().Attached {
		err = s.attach()
	}
	time.Sleep(time.Until(well))
	return err
}

func (s *site) powerOn() error {
	if _, err := ask[None](s.ctx, s.fleet, "PowerOn", None{}); err != nil {
		return err
	}
	return errors.Join(load.AwaitCount(s.ctx, "radios to get their triggers", s.radios, func() int { return s.progress().Provisioned }), s.awaitEmptyQueues())
}

func (s *site) awaitRegistered() error {
	return load.AwaitCount(s.ctx, "radios to be registered", s.radios+load.AlarmRadios, func() int {
		count, _ := ask[int](s.ctx, s.lms, "Registered", None{}) // zero is no progress
		return count
	})
}
