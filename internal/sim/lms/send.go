package lms

import (
	"bytes"
	"cmp"
	"context"
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/tetra-iwf/tetra-iwf/internal/mc/sipmc/sipnet"
	"github.com/tetra-iwf/tetra-iwf/mcx"
)

// message is a MESSAGE to send.
type message struct {
	body mcx.Body
	// to and contact are the gateway's identity and address, and asserted is the core's identity, if they are not set.
	to, asserted string
	contact      sipnet.Address
	// loose writes as vectorcore-mcx does: no RequestId, and a Report's target only as the calling user.
	loose bool
}

// Request asks where the targets are. Their Reports go to OnReport.
func (l *LMS) Request(ctx context.Context, id string, refresh bool, targets ...string) (Response, error) {
	return l.ask(ctx, mcx.Document{Requests: []mcx.Request{{ID: id, Refresh: refresh}}}, targets)
}

// Subscribe sends a Configuration for the targets.
func (l *LMS) Subscribe(ctx context.Context, c mcx.Configuration, targets ...string) (Response, error) {
	return l.ask(ctx, mcx.Document{Configurations: []mcx.Configuration{c}}, targets)
}

// Cancel ends the subscriptions on the targets.
func (l *LMS) Cancel(ctx context.Context, targets ...string) (Response, error) {
	return l.Subscribe(ctx, mcx.Configuration{}, targets...)
}

// ask stops at the first target that does not accept.
func (l *LMS) ask(ctx context.Context, d mcx.Document, targets []string) (response Response, _ error) {
	l.mu.Lock()
	messages, err := l.core.ask(d, targets)
	l.mu.Unlock()
	for _, m := range messages {
		if response, err = l.send(ctx, m); err != nil || !response.OK() {
			break
		}
	}
	return response, err
}

func (l *LMS) send(ctx context.Context, m message) (Response, error) {
	c := &l.config
	release := c.Release
	if m.loose {
		release = mcx.Release17
	}
	m.body.Service, m.body.Protection = c.Service, l.protection
	body, contentType, err := m.body.Append(nil, release)
	if err != nil {
		return Response{}, err
	}
	if m.loose && l.protection == nil {
		body = bytes.ReplaceAll(body, []byte(`<Request RequestId=""`), []byte("<Request"))
	}
	to := cmp.Or(m.to, c.GatewayIdentity)
	return l.linkTo(m.contact).Send(ctx, &sipnet.Message{
		Method: string(sip.MESSAGE), URI: to, From: c.Identity, To: to, ContentType: contentType, Body: body,
		Headers: "P-Asserted-Identity: <" + cmp.Or(m.asserted, c.Identity) + ">\r\n" + strings.ReplaceAll(serviceHeaders, "mcptt", c.Service.String()),
	})
}

// serviceHeaders mark a MESSAGE as MCPTT's (TS 24.379 clause 13.2.2).
const serviceHeaders = "P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt\r\n" +
	`Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit` + "\r\n"

func (l *LMS) linkTo(contact sipnet.Address) *sipnet.Link {
	l.mu.Lock()
	defer l.mu.Unlock()
	if contact == (sipnet.Address{}) {
		return l.link
	}
	if l.contacts[contact] == nil {
		l.contacts[contact] = l.endpoint.Link(contact)
	}
	return l.contacts[contact]
}

// post sends without waiting. As from a real client, a message that fails is not sent again.
func (l *LMS) post(messages []message) {
	if len(messages) == 0 {
		return
	}
	l.workers.Go(func() {
		for _, m := range messages {
			_, _ = l.send(l.life, m)
		}
	})
}

func reportBody(r mcx.Report) mcx.Body {
	return mcx.Body{Document: mcx.Document{Reports: []mcx.Report{r}}}
}
