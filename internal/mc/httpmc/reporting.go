package httpmc

import (
	"context"
	"net/http"
	"net/url"
	"time"

	"github.com/tetra-iwf/tetra-iwf/internal/mc/peering"
	"github.com/tetra-iwf/tetra-iwf/internal/mc/registration"
	"github.com/tetra-iwf/tetra-iwf/mcx"
)

// held is one client's registration at the peer.
type held struct {
	location string
	expires  time.Time
}

// report publishes a position as the client of an identity.
func (l *link) report(ctx context.Context, as string, r *mcx.Report) (peering.Response, error) {
	spare := spareBodies.Get().(*[]byte)
	defer spareBodies.Put(spare)
	*spare = appendReport((*spare)[:0], l.clientID(as), r, past{})
	return l.exchange(ctx, call{method: http.MethodPost, to: l.below(reportingRoot + "/locationreports"), as: as, body: *spare, urgent: r.Emergency})
}

func (l *link) registration(id string) (held, uri, bool) {
	l.mu.Lock()
	h := l.registrations[id]
	l.mu.Unlock()
	to, err := l.stored(h.location)
	return h, to, err == nil
}

func (l *link) keep(id string, h held) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if h.location == "" {
		delete(l.registrations, id)
	} else {
		l.registrations[id] = h
	}
}

func (l *link) sendRegistration(ctx context.Context, method string, to uri, id, clientID string, expires time.Time) (reply, error) {
	base, err := l.callbackURI(ctx, "/clients/"+url.PathEscape(id))
	if err != nil {
		return reply{}, err
	}
	body := clientRegistration{Expires: formatTime(expires), ClientID: clientID, ConfigURI: base + "/configuration", RequestURI: base + "/request"}
	return l.do(ctx, call{method: method, to: to, as: id, body: encode(body)})
}

// Register implements peering.RegistrarLink.
func (l *link) Register(ctx context.Context, request *registration.Request) (time.Duration, peering.Response, error) {
	if request.Expires == 0 {
		response, err := l.deregister(ctx, request.ID)
		return 0, response, err
	}
	id, expires := request.ID, time.Now().Add(request.Expires)
	h, to, known := l.registration(id)
	var r reply
	var err error
	if known {
		r, err = l.sendRegistration(ctx, http.MethodPut, to, id, l.clientID(id), expires)
	}
	if !known || r.gone() {
		r, err = l.sendRegistration(ctx, http.MethodPost, l.below(reportingRoot+"/registrations"), id, l.clientID(id), expires)
		if r.ok() {
			h.location = l.created(r)
		}
	}
	if err != nil || !r.ok() {
		return 0, r.interpret(), err
	}
	granted := request.Expires
	if said := r.granted(); said != 0 {
		granted = min(granted, said)
	}
	l.keep(id, held{h.location, time.Now().Add(granted)})
	return granted, r.interpret(), nil
}

func (l *link) deregister(ctx context.Context, id string) (peering.Response, error) {
	_, to, known := l.registration(id)
	if !known {
		return peering.Response{Outcome: peering.Accepted}, nil
	}
	r, err := l.do(ctx, call{method: http.MethodDelete, to: to, as: id})
	if r.ok() || r.gone() {
		l.keep(id, held{})
		return peering.Response{Outcome: peering.Accepted}, nil
	}
	return r.interpret(), err
}

// Holds implements peering.RegistrarLink. A registration cannot be read, so it is replaced by itself.
func (l *link) Holds(ctx context.Context, id string) (bool, peering.Response, error) {
	h, to, known := l.registration(id)
	if !known {
		response, err := l.Ping(ctx)
		return false, response, err
	}
	r, err := l.sendRegistration(ctx, http.MethodPut, to, id, l.clientID(id), h.expires)
	return err == nil && !r.gone(), r.interpret(), err
}

// checkLink has a transport to itself.
type checkLink struct{ *link }

// checkExpiry is how long the check's registration stays if it cannot be deleted.
const checkExpiry = time.Minute

// Holds makes and deletes a registration, under a client ID that no running gateway has.
func (l checkLink) Holds(ctx context.Context, id string) (bool, peering.Response, error) {
	r, err := l.sendRegistration(ctx, http.MethodPost, l.below(reportingRoot+"/registrations"), id, l.clientID("check"), time.Now().Add(checkExpiry))
	if err != nil || !r.ok() {
		return false, r.interpret(), err
	}
	l.keep(id, held{location: l.created(r)})
	response, err := l.deregister(ctx, id)
	return true, response, err
}

func (l checkLink) Close() { l.transport.Close() }
