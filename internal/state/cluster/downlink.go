package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"go.opentelemetry.io/otel/propagation"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/air"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// replyGrace is the time after an SDS's deadline for the far bearer to say what became of it.
const replyGrace = 15 * time.Second

// downlink is an air.Outgoing between nodes. Its data is the letter's body.
type downlink struct {
	From     idmap.ISSI   `json:"from"`
	To       idmap.ISSI   `json:"to"`
	Bits     int          `json:"bits"`
	Bearer   string       `json:"bearer,omitempty"`
	Via      string       `json:"via,omitempty"`
	Priority iwf.Priority `json:"priority"`
}

// Send is air.Elsewhere: it tries each node that has a bearer up, until one can carry o.
func (n *Node) Send(o air.Outgoing) {
	n.sendVia(n.view.Load().carriers(n.id, o), o, fmt.Errorf("%w: no bearer is up on any node", iwf.ErrUnavailable))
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

func (n *Node) sendVia(nodes []string, o air.Outgoing, lastErr error) {
	if len(nodes) == 0 {
		o.Sent(lastErr)
		return
	}
	m := o.Message
	l := letter{
		to: nodes[0], Within: timeUntil(o.Deadline) + replyGrace, body: m.Data,
		Downlink: &downlink{From: m.From, To: m.To, Bits: m.Bits, Bearer: o.Bearer, Via: o.Via, Priority: o.Priority},
	}
	n.ask(cmp.Or(o.Trace, context.Background()), l, func(_ []byte, err error) {
		switch {
		case errors.Is(err, iwf.ErrUnavailable):
			n.sendVia(nodes[1:], o, err)
		case errors.Is(err, errNoReply):
			o.Sent(fmt.Errorf("%w: %w", iwf.ErrUnavailable, err))
		default:
			o.Sent(err)
		}
	})
}

func (n *Node) transmit(l letter) {
	d := l.Downlink
	n.parts.Air.SendLocal(air.Outgoing{
		Message: sds.Message{From: d.From, To: d.To, Data: l.body, Bits: d.Bits},
		Bearer:  d.Bearer, Via: d.Via, Priority: d.Priority,
		Deadline: time.Now().Add(l.Within - replyGrace),
		Trace:    propagation.TraceContext{}.Extract(context.Background(), l.Trace),
		Sent:     func(err error) { n.reply(l, nil, err) },
	})
}
