package pei

import (
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
)

const (
	// The radio's word on a message is expected for takenFor, and on maxTaken messages at once.
	takenFor = 30 * time.Second
	maxTaken = 256
	// urgentRepeats is how often an emergency is repeated if it fails after its sender stopped waiting.
	urgentRepeats = 3
)

var errNotSent = errors.New("the radio could not send the message over the air")

// outgoing is one message, from Send until nothing more can be heard of it.
type outgoing struct {
	// header and data are the two lines of its AT+CMGS.
	header, data string
	urgent       bool
	// accepted gives the sender how long to wait for the result, once the radio has the message.
	accepted chan time.Duration
	result   chan error
	told     atomic.Bool
	// repeats counts the times that the bearer has sent it again.
	repeats int
}

func newOutgoing(m sds.Message) *outgoing {
	return &outgoing{
		header: fmt.Sprintf("AT+CMGS=%d,%d\r\n", m.To, m.Bits), data: hexDigits(m) + string(endOfData), urgent: m.Urgent,
		accepted: make(chan time.Duration, 1), result: make(chan error, 1),
	}
}

// tell gives the sender its result, and reports whether it had none yet.
func (o *outgoing) tell(err error) (first bool) {
	first = !o.told.Swap(true)
	if first {
		o.result <- err
	}
	return first
}

func (o *outgoing) await(wait time.Duration) {
	if !o.told.Load() {
		o.accepted <- wait
	}
}

// taken holds the messages that the radio has answered with OK and may yet fail to send.
//
// A radio that gives every message the same instance leaves only the order to say
// which one it speaks of, and a lost line upsets that. So a failure also counts
// against every emergency that it may be about: one sent twice is better than one lost.
type taken struct {
	// entries are in the order of sending.
	entries []entry
	// nextBegun is set from the start of a message until the radio has taken it.
	nextBegun bool
	repeats   []*outgoing
}

type entry struct {
	// outgoing is nil once its failure is dealt with. The entry still stands for the radio's word on it.
	*outgoing
	instance int
	at       time.Time
}

func (t *taken) beginNext() { t.nextBegun = true }

func (t *taken) add(o *outgoing, instance int) {
	t.expire()
	t.entries = append(t.entries[max(0, len(t.entries)+1-maxTaken):], entry{o, instance, time.Now()})
	t.nextBegun = false
}

func (t *taken) expire() {
	t.entries = slices.DeleteFunc(t.entries, func(e entry) bool { return time.Since(e.at) > takenFor })
}

// remove takes out the oldest entry of an instance, and returns its message if it has one.
func (t *taken) remove(instance int) *outgoing {
	t.expire()
	i := slices.IndexFunc(t.entries, func(e entry) bool { return e.instance == instance })
	if i < 0 {
		return nil
	}
	o := t.entries[i].outgoing
	t.entries = slices.Delete(t.entries, i, i+1)
	return o
}

// sent takes a +CMGS with status 4.
func (t *taken) sent(instance int) {
	o := t.remove(instance)
	if o != nil {
		o.tell(nil)
	}
}

// failed takes a +CMGS with status 5.
func (t *taken) failed(instance int) {
	o := t.remove(instance)
	if o != nil {
		t.refused(o, errNotSent)
	}
	t.refuseEach(errNotSent, func(e entry) bool { return e.urgent && e.instance == instance })
}

// lateError takes an error that followed an OK. It names no instance.
func (t *taken) lateError(cause Error) {
	t.expire()
	if len(t.entries) == 0 {
		return
	}
	last := t.entries[len(t.entries)-1]
	justTaken := last.outgoing != nil && !t.nextBegun && time.Since(last.at) < answerTimeout
	if justTaken && cause == errBusy && !last.urgent && last.told.Load() && last.repeats == 0 {
		t.repeat(last.outgoing)
	}
	t.refuseEach(cause, func(e entry) bool { return e.urgent || e.outgoing == last.outgoing })
}

func (t *taken) refuseEach(cause error, matches func(entry) bool) {
	for i, e := range t.entries {
		if e.outgoing != nil && matches(e) {
			t.entries[i].outgoing = nil
			t.refused(e.outgoing, cause)
		}
	}
}

// refused tells the sender of a failure. If it is too late for that, an emergency is repeated.
func (t *taken) refused(o *outgoing, cause error) {
	inTime := o.tell(cause)
	if !inTime && o.urgent && o.repeats < urgentRepeats {
		t.repeat(o)
	}
}

func (t *taken) repeat(o *outgoing) {
	o.repeats++
	t.repeats = append(t.repeats, o)
}

// nextRepeat takes out a message that is to be sent again, or returns nil.
func (t *taken) nextRepeat() *outgoing {
	if len(t.repeats) == 0 {
		return nil
	}
	o := t.repeats[0]
	t.repeats = t.repeats[1:]
	return o
}
