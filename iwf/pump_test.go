package iwf_test

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// pipeline makes a Pipeline of a sink. It holds what is started until Flush.
type pipeline struct {
	iwf.Sink
	mu       sync.Mutex
	started  []func()
	runs     []int
	declines bool
}

func (p *pipeline) Starter(ctx context.Context, done func(error)) func([]iwf.Notification) bool {
	return func(batch []iwf.Notification) bool {
		p.mu.Lock()
		defer p.mu.Unlock()
		if !p.declines {
			p.started = append(p.started, func() { done(p.Deliver(ctx, batch)) })
		}
		return !p.declines
	}
}

func (p *pipeline) Flush() {
	p.mu.Lock()
	run := p.started
	p.started, p.runs = nil, append(p.runs, len(run))
	p.mu.Unlock()
	for _, send := range run {
		send()
	}
}

func (r *rig) usePipeline(p *pipeline, window int) {
	r.SetSink("lms", p, iwf.SinkOptions{Side: idmap.HomeMC, Audience: emergenciesOnly, Window: window})
	for issi := idmap.ISSI(2001); issi <= 2010; issi++ {
		r.subscribe(alice, idOf(issi), every(30))
	}
}

func intervalsOf(first, last idmap.ISSI) (lines []string) {
	for issi := first; issi <= last; issi++ {
		lines = append(lines, fmt.Sprint(issi, " interval [every-30]"))
	}
	return lines
}

func TestPositionsGatherIntoRunsAndAnEmergencyWaitsForNone(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		p := &pipeline{Sink: r.lms}
		r.usePipeline(p, 64)
		for issi := idmap.ISSI(2001); issi <= 2005; issi++ {
			r.report(issi, iwf.ReasonInterval, oslo)
		}
		r.expect(intervalsOf(2001, 2001)...)
		r.report(2009, iwf.ReasonEmergency, oslo)
		r.check(len(r.lms.take()) == 1, "the emergency waits")
		time.Sleep(5 * time.Millisecond)
		r.expect(intervalsOf(2002, 2005)...)
		r.check(slices.Equal(p.runs, []int{1, 4}), "the runs were %v", p.runs)
	})
}

func TestAWindowThatFillsEndsTheWaitForARun(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		r.usePipeline(&pipeline{Sink: r.lms}, 6)
		for issi := idmap.ISSI(2001); issi <= 2010; issi++ {
			r.report(issi, iwf.ReasonInterval, oslo)
		}
		r.expect(intervalsOf(2001, 2010)...)
	})
}

func TestWhatAPipelineDeclinesOrFailsIsDelivered(t *testing.T) {
	for _, declines := range []bool{true, false} {
		run(t, iwf.Config{}, func(r *rig) {
			r.usePipeline(&pipeline{Sink: r.lms, declines: declines}, 64)
			r.lms.failWith(errDown)
			r.report(2001, iwf.ReasonInterval, oslo)
			r.lms.failWith(nil)
			r.expect()
			time.Sleep(time.Second)
			r.expect(intervalsOf(2001, 2001)...)
		})
	}
}

func TestAPositionThatWaitsForItsRunIsLostToADenyRule(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		r.usePipeline(&pipeline{Sink: r.lms}, 64)
		r.report(2001, iwf.ReasonInterval, oslo)
		r.report(2002, iwf.ReasonInterval, oslo)
		testenv.Must(r.t, r.SetPolicy(r.t.Context(), iwf.Policy{{Effect: "deny", Targets: []string{medic}}, {Effect: "allow"}}))
		time.Sleep(time.Second)
		synctest.Wait()
		r.expect("2001 interval [every-30]", "2002 revoked")
	})
}
