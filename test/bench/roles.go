//nolint:unparam // net/rpc dictates the methods' results.
package main

import (
	"context"
	"fmt"
	"net"
	"net/rpc"
	"os"
	"strings"

	"github.com/tetra-iwf/tetra-iwf/test/internal/load"
	"github.com/tetra-iwf/tetra-iwf/test/internal/rig"
)

// roleVariable makes this program one of the other processes of a run: a role's name, and a number of radios.
const roleVariable = "IWF_BENCH_ROLE"

// The roles' methods have the form that net/rpc asks for.
type (
	// None is an argument or a result that is not needed.
	None = struct{}
	// Radios is the role of the TETRA network.
	Radios struct{ radios *load.Radios }
	// LMS is the role of the MC side.
	LMS struct{ lms *load.LMS }
)

// Attach connects to the gateways.
func (r Radios) Attach(addresses []string, _ *None) error { return r.radios.Attach(addresses...) }

// Progress says how many have their triggers.
func (r Radios) Progress(_ None, p *load.Progress) error { *p = r.radios.Progress(); return nil }

// Play sends a wave.
func (r Radios) Play(w load.Wave, sent *int) (err error) { *sent, err = r.radios.Play(w); return err }

// PowerOn has the radios lose their triggers and say that they were switched on.
func (r Radios) PowerOn(_ None, _ *None) error { return r.radios.PowerOn() }

// Address says where the LMS listens.
func (l LMS) Address(_ None, address *string) error { *address = l.lms.Address(); return nil }

// Expect announces a wave.
func (l LMS) Expect(w load.Wave, _ *None) error { l.lms.Expect(w); return nil }

// Tally gives the counts so far.
func (l LMS) Tally(_ None, t *load.Tally) error { *t = l.lms.Tally(); return nil }

// Latencies gives those of the reports and of the emergencies.
func (l LMS) Latencies(_ None, both *[2]load.Latency) error {
	both[0], both[1] = l.lms.Latencies()
	return nil
}

// Restart makes the LMS a core that asks for Digest and has no registration.
func (l LMS) Restart(_ None, _ *None) error { l.lms.Restart(); return nil }

// Registered says how many radios are.
func (l LMS) Registered(_ None, count *int) error { *count = l.lms.Registered(); return nil }

// play serves one role to the process that started this one.
func play(ctx context.Context, role string) error {
	var name string
	var radios int
	if _, err := fmt.Sscan(role, &name, &radios); err != nil {
		return fmt.Errorf("%s: %w", roleVariable, err)
	}
	var err error
	switch name {
	case "Radios":
		err = rpc.Register(Radios{load.NewRadios(radios)})
	case "Floor":
		err = rpc.Register(new(Floor))
	default:
		var lms *load.LMS
		if lms, err = load.ListenLMS(radios); err == nil {
			err = rpc.Register(LMS{lms})
		}
	}
	if err != nil {
		return err
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	fmt.Println("listening", listener.Addr())
	go rpc.Accept(listener)
	<-ctx.Done()
	return nil
}

// actor is a process that plays a role.
type actor struct {
	*rig.Process
	name   string
	client *rpc.Client
}

func startActor(name string, radios int) (*actor, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	a := &actor{name: name}
	if a.Process, err = rig.Spawn([]string{fmt.Sprint(roleVariable, "=", name, " ", radios)}, self); err != nil {
		return nil, err
	}
	line, err := a.AwaitLine("listening ", rig.Patience)
	if err == nil {
		a.client, err = rpc.Dial("tcp", strings.TrimPrefix(line, "listening "))
	}
	if err != nil {
		a.Kill()
		return nil, err
	}
	return a, nil
}

// ask calls one of an actor's methods.
func ask[Result, Argument any](ctx context.Context, a *actor, method string, argument Argument) (Result, error) {
	result := new(Result)
	select {
	case call := <-a.client.Go(a.name+"."+method, argument, result, nil).Done:
		if call.Error != nil {
			return *result, fmt.Errorf("%s.%s: %w", a.name, method, call.Error)
		}
		return *result, nil
	case <-ctx.Done():
		return *new(Result), ctx.Err()
	}
}
