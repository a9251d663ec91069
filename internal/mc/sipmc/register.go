package sipmc

import (
	"context"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"
	"github.com/google/uuid"

	"github.com/tetra-iwf/tetra-iwf/internal/mc/peering"
	"github.com/tetra-iwf/tetra-iwf/internal/mc/registration"
	"github.com/tetra-iwf/tetra-iwf/internal/mc/sipmc/sipnet"
)

var _ peering.RegistrarLink = (*link)(nil)

// publicIdentity returns the address of record of an MC service ID, which must be a SIP URI (RFC 3261 clause 10.2).
func (l *link) publicIdentity(id string) string {
	if number, isTel := strings.CutPrefix(id, "tel:"); isTel {
		return "sip:" + number + "@" + peering.Domain(l.Peer.Identity) + ";user=phone"
	}
	return id
}

// instanceOf returns a user's instance ID (RFC 5626 clause 4.1). It is the same on
// every node and after a restart, so a registrar replaces the old contact and does not fork to both.
func instanceOf(id string) string {
	return uuid.NewSHA1(uuid.NameSpaceURL, []byte("tetra-iwf "+id)).URN()
}

// registerFor returns a REGISTER with no Contact, and the contact that is the user's at this node.
func (l *link) registerFor(ctx context.Context, id string) (m sipnet.Message, contact string, err error) {
	record := l.publicIdentity(id)
	scheme, rest, _ := strings.Cut(record, ":")
	user, _, _ := strings.Cut(rest, "@")
	m = sipnet.Message{Method: string(sip.REGISTER), URI: scheme + ":" + peering.Domain(record), From: record, To: record, Account: l.accounts[id]}
	address, err := l.net.Contact(ctx)
	return m, address.URI(user), err
}

func (l *link) Register(ctx context.Context, r *registration.Request) (time.Duration, peering.Response, error) {
	m, contact, err := l.registerFor(ctx, r.ID)
	var response sipnet.Response
	asked, service := r.Expires, l.Peer.OwnService()
	send := func() {
		m.Headers = "Contact: <" + contact + `>;+sip.instance="<` + instanceOf(r.ID) + `>";+g.3gpp.` + service.String() + ";" + icsiTag(service) + "\r\n" +
			"Expires: " + strconv.Itoa(int(asked/time.Second)) + "\r\n"
		m.CallID, m.CSeq = strconv.FormatUint(r.Series, 16), r.Sequence
		response, err = l.net.Send(ctx, &m)
		r.Sequence = m.CSeq
	}
	if err == nil {
		send()
	}
	if least, _ := strconv.ParseUint(response.Header("Min-Expires"), 10, 31); response.Status == sip.StatusIntervalToBrief && least > 0 && asked > 0 {
		asked = time.Duration(least) * time.Second
		send()
	}
	granted, said := response.Expires(contact)
	if !said {
		granted = asked
	}
	result, err := l.interpret(l.Peer.OwnService(), response, err)
	if result.OK() && granted == 0 && asked > 0 {
		result.Outcome, result.Warning = peering.Failed, "the registration was granted for 0 s"
	}
	return granted, result, err
}

// Holds fetches the user's bindings (RFC 3261 clause 10.2.3).
func (l *link) Holds(ctx context.Context, id string) (bool, peering.Response, error) {
	m, contact, err := l.registerFor(ctx, id)
	var response sipnet.Response
	if err == nil {
		response, err = l.net.Send(ctx, &m)
	}
	instance := instanceOf(id)
	held := response.Lists(contact) || slices.ContainsFunc(response.Headers, func(h [2]string) bool {
		isContact := strings.EqualFold(h[0], "Contact") || strings.EqualFold(h[0], "m")
		return isContact && strings.Contains(h[1], instance) // another node's
	})
	result, err := l.interpret(l.Peer.OwnService(), response, err)
	return held, result, err
}
