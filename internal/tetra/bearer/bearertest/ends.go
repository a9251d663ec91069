package bearertest

import (
	"context"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
)

// patience bounds each wait. A test that passes uses little of it.
const patience = 20 * time.Second

// Inbox collects messages.
type Inbox struct{ messages chan sds.Message }

func newInbox() Inbox { return Inbox{make(chan sds.Message, 1<<16)} }

func (in Inbox) add(m sds.Message) {
	m.Data = slices.Clone(m.Data)
	in.messages <- m
}

// Len returns the number of messages not yet taken.
func (in Inbox) Len() int { return len(in.messages) }

// Next waits for a message.
func (in Inbox) Next(t testing.TB) sds.Message {
	t.Helper()
	select {
	case m := <-in.messages:
		return m
	case <-time.After(patience):
		t.Fatal("no message came")
		return sds.Message{}
	}
}

// Expect fails unless the next message is want. Its length may be rounded up to whole octets.
func (in Inbox) Expect(t testing.TB, want sds.Message) {
	t.Helper()
	got := in.Next(t)
	if got.IsStatus != want.IsStatus || got.Status != want.Status {
		t.Fatalf("got %+v, want %+v", got, want)
	}
	if got.From != want.From || got.To != want.To || !slices.Equal(got.Data, want.Data) || got.Bits != want.Bits && got.Bits != 8*len(want.Data) {
		t.Fatalf("got %d to %d, %d bits %X; want %d to %d, %d bits %X", got.From, got.To, got.Bits, got.Data, want.From, want.To, want.Bits, want.Data)
	}
}

// Fleet is the terminals: it collects what the gateway sent.
type Fleet struct{ Inbox }

// NewFleet returns an empty Fleet.
func NewFleet() *Fleet { return &Fleet{newInbox()} }

// Send collects m.
func (f *Fleet) Send(m sds.Message) { f.add(m) }

// Reachable is true of all but Absent.
func (*Fleet) Reachable(issi idmap.ISSI) bool { return issi != Absent }

// Receiver is the gateway: it collects what a bearer heard.
type Receiver struct {
	Inbox
	mu         sync.Mutex
	storeErr   error
	refusals   int
	unreadable []idmap.ISSI
}

// Receive implements sds.Receiver.
func (r *Receiver) Receive(m sds.Message) { r.add(m) }

// Unreadable implements sds.Receiver.
func (r *Receiver) Unreadable(from idmap.ISSI, _ error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.unreadable = append(r.unreadable, from)
}

// NotUnderstood returns the sender of each input that the bearer could not read.
func (r *Receiver) NotUnderstood() []idmap.ISSI {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.unreadable)
}

// Prefetch implements sds.Receiver.
func (*Receiver) Prefetch([]idmap.ISSI) {}

// Sync implements sds.Receiver.
func (r *Receiver) Sync(context.Context) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.storeErr != nil {
		r.refusals++
	}
	return r.storeErr
}

// SetStore makes Sync return err.
func (r *Receiver) SetStore(err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.storeErr = err
}

func (r *Receiver) refused() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.refusals
}

// Go runs f until the test ends or stop is called, and waits for it.
func Go(t testing.TB, f func(context.Context)) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { f(ctx) })
	stop = func() {
		cancel()
		running.Wait()
	}
	t.Cleanup(stop)
	return stop
}

// Start runs b until the test ends or stop is called.
func Start(t testing.TB, b sds.Bearer) (r *Receiver, stop func()) {
	r = &Receiver{Inbox: newInbox()}
	return r, Go(t, func(ctx context.Context) {
		if err := b.Run(ctx, r); err != nil {
			t.Errorf("Run: %v", err)
		}
	})
}

// Eventually waits for a condition that real sockets bring about.
func Eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("never saw that " + what)
		}
	}
}
