package main

import (
	"context"
	"fmt"
	"io"
	"maps"
	"slices"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/fleet"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/radio"
	"github.com/tetra-iwf/tetra-iwf/lip"
)

const (
	// dispatcherRetry is how long a simulated dispatcher waits for a response.
	dispatcherRetry = 3 * time.Second
	dispatcherTick  = 50 * time.Millisecond
)

// dispatcherSimulation is a TETRA dispatcher that tracks MC users, and prints what it hears.
// It names each user in a request to the gateway's own ISSI, which works on every bearer.
type dispatcherSimulation struct {
	*fleet.Dispatcher
	gateway idmap.ISSI
	users   []int
	out     io.Writer
	// unanswered has the users whose last request has had no response.
	unanswered map[uint32]bool
}

// run locates and tracks the users until ctx ends, and then removes its triggers.
func (d *dispatcherSimulation) run(ctx context.Context) error {
	interval, _ := lip.MaxIntervalOf(30 * time.Second)
	err := d.ask(ctx, func(user lip.Terminal) []lip.PDU {
		return []lip.PDU{
			&lip.ImmediateRequest{ReportType: lip.ReportLongTimeOfPosition, Elements: lip.Elements{user}},
			&lip.AddTriggersRequest{WantAck: true, ReportType: lip.ReportLongTimeOfPosition, Elements: lip.Elements{
				user, lip.Trigger{Type: lip.ReasonInterval, Recurring: true, Interval: interval}, lip.Trigger{Type: lip.ReasonPTT, Recurring: true},
			}},
		}
	})
	if err != nil {
		return err
	}
	d.listen(ctx, func() bool { return false })

	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), dispatcherRetry)
	defer cancel()
	return d.ask(ctx, func(user lip.Terminal) []lip.PDU {
		return []lip.PDU{&lip.RemoveTriggersRequest{WantAck: true, Elements: lip.Elements{user, lip.Removal{All: true}}}}
	})
}

// ask repeats the requests about each user until there is a response, or ctx ends.
func (d *dispatcherSimulation) ask(ctx context.Context, requests func(lip.Terminal) []lip.PDU) error {
	d.unanswered = map[uint32]bool{}
	for _, user := range d.users {
		d.unanswered[uint32(user)] = true
	}
	for len(d.unanswered) > 0 && ctx.Err() == nil {
		for _, user := range slices.Sorted(maps.Keys(d.unanswered)) {
			for _, p := range requests(lip.Terminal{Type: lip.AddressSSI, SSI: user}) {
				if err := d.SendLIP(d.gateway, p); err != nil {
					return err
				}
			}
		}
		wait, cancel := context.WithTimeout(ctx, dispatcherRetry)
		d.listen(wait, func() bool { return len(d.unanswered) == 0 })
		cancel()
	}
	return nil
}

func (d *dispatcherSimulation) listen(ctx context.Context, done func() bool) {
	for ctx.Err() == nil && !done() {
		time.Sleep(dispatcherTick)
		for _, m := range d.Received() {
			fmt.Fprintln(d.out, d.read(m))
		}
	}
}

// read notes a response, and returns the line to print for a message.
func (d *dispatcherSimulation) read(m fleet.Received) string {
	user := uint32(m.From)
	text, _ := radio.Describe(m.Message)
	var elements lip.Elements
	if es := lip.ElementsOf(m.LIP); es != nil {
		elements = *es
	}
	if named, ok := lip.Find[lip.Terminal](elements); ok {
		user = named.SSI
	}
	result, hasResult := lip.Find[lip.Result](elements)
	switch p := m.LIP.(type) {
	case lip.Report:
		if position, located := p.Position(); located {
			text += fmt.Sprintf(": %.5f, %.5f", position.Lat, position.Lon)
		}
	case *lip.AddTriggersResponse:
		result, hasResult = p.Result, true
		delete(d.unanswered, user)
	case *lip.RemoveTriggersResponse:
		result, hasResult = p.Result, true
		delete(d.unanswered, user)
	}
	if hasResult {
		text += ": " + result.String()
	}
	return fmt.Sprintf("%s  %d  %s", m.At.Format(time.TimeOnly), user, text)
}
