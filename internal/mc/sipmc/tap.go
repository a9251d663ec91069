package sipmc

import (
	"strings"

	"github.com/beevik/etree"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/mc/sipmc/sipnet"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/tap"
	"github.com/tetra-iwf/tetra-iwf/mcx"
)

// tapDocument shows d as the gateway understands it, and returns issi. The body
// itself is not shown, for it may hold other users' positions or an access token.
func (p *peer) tapDocument(issi idmap.ISSI, inbound bool, d mcx.Document) idmap.ISSI {
	event := tap.Event{ISSI: issi, Side: idmap.HomeMC, Party: p.Name, Inbound: inbound, Summary: clip(d.Summary(), maxName)}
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
	p.adapter.tap.Publish(event)
	return issi
}

// tapOutcome shows a response, or the failure to get one.
func (p *peer) tapOutcome(users []idmap.ISSI, inbound bool, response sipnet.Response, err error) {
	for _, issi := range users {
		event := tap.Event{ISSI: issi, Side: idmap.HomeMC, Party: p.Name, Inbound: inbound}
		if err != nil {
			event.Summary, event.Detail = "no response", err.Error()
		} else {
			event.Summary, event.Detail = sipnet.Response{Status: response.Status}.String(), strings.Join(response.Warnings, "\n")
		}
		p.adapter.tap.Publish(event)
	}
}

func (x *exchange) tapQuestions(targets []string) {
	for _, id := range targets {
		if m, ok := x.directory.ByID(id); ok && x.tap.Watched(m.ISSI) {
			questions := mcx.Document{Configurations: x.body.Configurations, Requests: x.body.Requests}
			x.tapped = append(x.tapped, x.peer.tapDocument(m.ISSI, true, questions))
		}
	}
}

func (x *exchange) tapReport(issi idmap.ISSI, r mcx.Report) {
	if x.tap.Watched(issi) {
		x.tapped = append(x.tapped, x.peer.tapDocument(issi, true, mcx.Document{Reports: []mcx.Report{r}}))
	}
}
