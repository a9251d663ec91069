package peering

import (
	"github.com/beevik/etree"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/tap"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/mcx"
)

// Tapped are the users whose listeners saw a message, and so get its response.
type Tapped []idmap.ISSI

func (p *Peer) tap(tapped *Tapped, issi idmap.ISSI, inbound bool, d mcx.Document) {
	if p.set.Tap.Watched(issi) {
		*tapped = append(*tapped, issi)
		p.show(issi, inbound, d)
	}
}

// tapsAny reports whether someone listens to a target of the batch.
func (p *Peer) tapsAny(batch []iwf.Notification) bool {
	for i := range batch {
		if p.set.Tap.Watched(batch[i].ISSI) {
			return true
		}
	}
	return false
}

// show gives listeners d as the gateway understands it. The body itself is not
// shown, for it may hold other users' positions or an access token.
func (p *Peer) show(issi idmap.ISSI, inbound bool, d mcx.Document) {
	event := tap.Event{ISSI: issi, Side: idmap.HomeMC, Party: p.Name, Inbound: inbound, Summary: Clip(d.Summary(), MaxName)}
	data, err := d.Append(nil, mcx.Release18)
	tree := etree.NewDocument()
	if err == nil {
		err = tree.ReadFromBytes(data)
	}
	if err == nil {
		tree.Indent(2)
		event.Detail, err = tree.WriteToString()
	}
	if err != nil {
		event.Detail = "Not shown: " + err.Error()
	}
	p.set.Tap.Publish(event)
}

// TapOutcome shows a response, or the failure to get one.
func (p *Peer) TapOutcome(users Tapped, inbound bool, response Response, err error) {
	for _, issi := range users {
		event := tap.Event{ISSI: issi, Side: idmap.HomeMC, Party: p.Name, Inbound: inbound}
		if err != nil {
			event.Summary, event.Detail = "no response", err.Error()
		} else {
			event.Summary, event.Detail = response.statusLine(), response.Warning
		}
		p.set.Tap.Publish(event)
	}
}

// TapQuestions shows the Requests and Configurations of a peer's document to the listeners of its targets.
func (p *Peer) TapQuestions(tapped *Tapped, targets []string, d mcx.Document) {
	for _, id := range targets {
		if m, ok := p.set.Directory.ByID(id); ok {
			p.tap(tapped, m.ISSI, true, mcx.Document{Configurations: d.Configurations, Requests: d.Requests, Service: d.Service})
		}
	}
}
