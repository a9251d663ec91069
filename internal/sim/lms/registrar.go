package lms

import (
	"cmp"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/tetra-iwf/tetra-iwf/internal/mc/sipmc/sipnet"
	"github.com/tetra-iwf/tetra-iwf/mcx"
)

// binding is a user's one registration.
type binding struct {
	contact sipnet.Address
	ends    time.Time
}

var (
	mcpttFeature     = regexp.MustCompile(`(?i);\s*\+g\.3gpp\.mcptt\s*(;|=|$)`)
	expiresParameter = regexp.MustCompile(`(?i);\s*expires="?(\d*)"?`)
)

// register copies vectorcore-mcx's handleRegister and registerExpires.
func (l *client) register(r *sipnet.Request) outcome {
	id, contact, seconds := normal(r.ToURI()), r.Header("Contact"), r.Header("Expires")
	if own := expiresParameter.FindStringSubmatch(contact); own != nil {
		seconds = own[1]
	}
	life, err := time.ParseDuration(cmp.Or(seconds, "3600") + "s")
	o := outcome{response: accepted}
	switch {
	case err != nil:
		return refuse(sip.StatusBadRequest, "Expires is not a number")
	case life <= 0:
		delete(l.bindings, id)
		return o
	case !mcpttFeature.MatchString(contact):
		return o // and nothing is registered
	}
	if most := l.config.Expires; most > 0 && life > most {
		life = most
		contact = expiresParameter.ReplaceAllString(contact, "") + ";expires=" + strconv.Itoa(int(most.Seconds()))
	}
	address, err := l.contactOf(r)
	if err != nil {
		return refuse(sip.StatusBadRequest, "Contact: "+err.Error())
	}
	l.bindings[id] = binding{address, time.Now().Add(life)}
	o.response.Headers = [][2]string{{"Contact", contact}}
	// sendLocationReportingConfiguration follows each REGISTER, renewals too.
	if c := l.config.Configuration; !c.Cancels() {
		if m, err := l.address(id, mcx.Body{Document: mcx.Document{Configurations: []mcx.Configuration{c}}}); err == nil {
			o.next = []message{m}
		}
	}
	return o
}

// contactOf returns where a client is reached. vectorcore-mcx sends to the port that the REGISTER came
// from, which works only over UDP. Over TCP and TLS this goes by Contact instead (RFC 3261 clause 10.3).
func (l *client) contactOf(r *sipnet.Request) (sipnet.Address, error) {
	hostPort := r.Origin.Address.String()
	if contacts := r.URIs("Contact"); !r.Datagram && len(contacts) > 0 {
		_, hostPort, _ = strings.Cut(contacts[0], ":")
		hostPort, _, _ = strings.Cut(hostPort[strings.IndexByte(hostPort, '@')+1:], ";")
	}
	return sipnet.ParseAddress(l.listen.Transport + "://" + hostPort)
}

// registered is called with the lock held.
func (l *LMS) registered(id string) bool { return time.Now().Before(l.bindings[id].ends) }

// Reaches reports whether a user is registered.
func (l *LMS) Reaches(id string) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.registered(normal(id))
}

// Registered returns the users who are, in order.
func (l *LMS) Registered() (ids []string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for id := range l.bindings {
		if l.registered(id) {
			ids = append(ids, id)
		}
	}
	slices.Sort(ids)
	return ids
}
