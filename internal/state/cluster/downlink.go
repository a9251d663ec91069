package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"go.opentelemetry.io/otel/propagation"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/air"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

const (
	// replyGrace is the time after an SDS's deadline for the far bearer to say what became of it.
	replyGrace = 15 * time.Second
	// recheckEvery is how often an SDS that waits at another node is asked whether it may still go.
	recheckEvery = 200 * time.Millisecond
)

var errWithdrawn = errors.New("withdrawn by its sender")

// downlink is an air.Outgoing between nodes. Its data is the envelope's body.
type downlink struct {
	From     idmap.ISSI   `json:"from"`
	To       idmap.ISSI   `json:"to"`
	Bits     int          `json:"bits"`
	IsStatus bool         `json:"is_status,omitempty"`
	Status   uint16       `json:"status,omitempty"`
	Urgent   bool         `json:"urgent,omitempty"`
	Bearer   string       `json:"bearer,omitempty"`
	Via      string       `json:"via,omitempty"`
	Priority iwf.Priority `json:"priority"`
}

// downlinks gives SDS to nodes that have a bearer up, and transmits those of other nodes.
type downlinks struct {
	*process
	mailbox *mailbox

	mu sync.Mutex
	// queued has other nodes' SDS that wait at this node's bearers, which bound them. One that is withdrawn is taken out.
	queued map[origin]bool
}

// origin names an envelope.
type origin struct {
	node string
	id   uint64
}

func (d *downlinks) send(o air.Outgoing) {
	d.sendVia(d.view.Load().carriers(d.id, o), o, fmt.Errorf("%w: no bearer is up on any node", iwf.ErrUnavailable))
}

// carriers returns the other nodes that have a bearer up, best first. The order is
// the same each time for one destination, so that its messages keep theirs.
func (v *view) carriers(self string, o air.Outgoing) []string {
	nodes := slices.DeleteFunc(slices.Clone(v.ids), func(id string) bool { return id == self || len(v.members[id].Bearers) == 0 })
	if len(nodes) == 0 {
		return nil
	}
	// The low bits of an ISSI chose its partition, and so this node.
	first := int(o.Message.To/iwf.Partitions) % len(nodes)
	nodes = slices.Concat(nodes[first:], nodes[:first])
	rank := func(id string) int {
		switch c := v.members[id]; {
		case c.Leaving:
			return 3
		case slices.Contains(c.Bearers, o.Bearer):
			return 0
		case slices.Contains(c.Bearers, o.Via):
			return 1
		}
		return 2
	}
	slices.SortStableFunc(nodes, func(a, b string) int { return cmp.Compare(rank(a), rank(b)) })
	return nodes
}

func (d *downlinks) sendVia(nodes []string, o air.Outgoing, lastErr error) {
	if len(nodes) == 0 {
		o.Sent(lastErr)
		return
	}
	m := o.Message
	e := envelope{to: nodes[0], Within: timeUntil(o.Deadline) + replyGrace, body: m.Data, Downlink: &downlink{
		From: m.From, To: m.To, Bits: m.Bits, IsStatus: m.IsStatus, Status: m.Status, Urgent: m.Urgent,
		Bearer: o.Bearer, Via: o.Via, Priority: o.Priority,
	}}
	d.mailbox.ask(cmp.Or(o.Trace, context.Background()), e, o.Check, func(_ []byte, err error) {
		switch {
		case errors.Is(err, iwf.ErrUnavailable):
			d.sendVia(nodes[1:], o, err)
		case errors.Is(err, errNoReply):
			o.Sent(fmt.Errorf("%w: %w", iwf.ErrUnavailable, err))
		default:
			o.Sent(err)
		}
	})
}

// recheck stands in for air.Outgoing.Check, which only the sender's node can call.
func (d *downlinks) recheck() {
	for ; d.life.Err() == nil; d.rest(recheckEvery, nil) {
		for id, a := range d.mailbox.pick(func(a awaited) bool { return a.check != nil }) {
			if err := a.check(); err != nil {
				d.mailbox.tell(envelope{to: a.node, Withdraw: id}, 2*maxEnvelopes)
				d.mailbox.settle(id, nil, err)
			}
		}
	}
}

func (d *downlinks) transmit(e envelope) {
	from, l := origin{e.From, e.ID}, e.Downlink
	d.mu.Lock()
	d.queued[from] = true
	d.mu.Unlock()
	d.parts.Air.SendLocal(air.Outgoing{
		Message: sds.Message{From: l.From, To: l.To, Data: e.body, Bits: l.Bits, IsStatus: l.IsStatus, Status: l.Status, Urgent: l.Urgent},
		Bearer:  l.Bearer, Via: l.Via, Priority: l.Priority,
		Deadline: time.Now().Add(e.Within - replyGrace),
		Trace:    propagation.TraceContext{}.Extract(context.Background(), e.Trace),
		Check:    func() error { return d.check(from) },
		Sent: func(err error) {
			d.remove(from)
			d.mailbox.reply(e, nil, err)
		},
	})
}

func (d *downlinks) check(o origin) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if !d.queued[o] {
		return errWithdrawn
	}
	return nil
}

func (d *downlinks) remove(o origin) {
	d.mu.Lock()
	defer d.mu.Unlock()
	delete(d.queued, o)
}
