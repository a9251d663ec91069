package peering

import (
	"errors"
	"strings"
	"testing"

	"github.com/tetra-iwf/tetra-iwf/iwf"
)

func TestEachPriorityHasItsOwnLimitOfCommands(t *testing.T) {
	p := &Peer{lasting: &lasting{}}
	// The peer's window has no room, so the commands stay in the queue.
	var refusals []error
	for _, priority := range []iwf.Priority{iwf.PriorityPolling, iwf.PriorityPolling, iwf.PriorityPolling, iwf.PriorityEmergency} {
		p.enqueue(iwf.Command{Priority: priority, Sent: func(err error) { refusals = append(refusals, err) }}, 2)
	}
	if len(refusals) != 1 || !errors.Is(refusals[0], iwf.ErrBusy) || !strings.Contains(refusals[0].Error(), "2 commands wait") {
		t.Errorf("the refusals are %v", refusals)
	}
	c := p.commands.pop(iwf.PriorityEmergency)
	if c.Sent == nil || c.Priority != iwf.PriorityEmergency || p.commands.length() != 2 {
		t.Errorf("%+v goes first, before %d others", c, p.commands.length())
	}
}
