package lms

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tetra-iwf/tetra-iwf/mcx"
)

const (
	identityHeader = "X-3GPP-Asserted-Identity"
	// ownInterval is the seconds between notifications, if the Config's Configuration has no periodic trigger.
	ownInterval = 30
)

// resource is a subscription or a registration.
type resource struct {
	wireBody
	sender string
	serial int
	// due is when a subscription is next notified.
	due time.Time
}

// received is a request from the gateway.
type received struct {
	resource
	id string
}

// served is what comes of a request.
type served struct {
	status   int
	detail   string
	location string
	// echo has the request sent back, question is for OnQuestion, and taken are for OnReport.
	echo     bool
	question *mcx.Body
	taken    []mcx.Report
	// next runs after the response.
	next func()
}

func (l *HTTPLMS) routes() http.Handler {
	mux := http.NewServeMux()
	for pattern, serve := range map[string]func(*received) served{
		"POST /lms-information/v1/requests":             l.takeRequest,
		"POST /lms-information/v1/subscriptions":        l.takeSubscription,
		"PUT /lms-information/v1/subscriptions/{id}":    l.takeSubscription,
		"DELETE /lms-information/v1/subscriptions/{id}": l.dropSubscription,
		"POST /lms-reporting/v1/registrations":          l.takeRegistration,
		"PUT /lms-reporting/v1/registrations/{id}":      l.takeRegistration,
		"DELETE /lms-reporting/v1/registrations/{id}":   l.dropRegistration,
		"POST /lms-reporting/v1/locationreports":        l.takeReport,
		"POST /notifications/{id}":                      l.takeNotification,
		"POST /notifications":                           l.takeNotification,
	} {
		mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) { l.handle(w, r, serve) })
	}
	return mux
}

func (l *HTTPLMS) handle(w http.ResponseWriter, request *http.Request, serve func(*received) served) {
	r := &received{resource{sender: normal(strings.Trim(request.Header.Get(identityHeader), `"`))}, request.PathValue("id")}
	data, err := io.ReadAll(io.LimitReader(request.Body, int64(limits.Body)))
	if err == nil && request.Method != http.MethodDelete {
		err = json.Unmarshal(data, &r.wireBody)
	}
	var s served
	l.mu.Lock()
	l.serial++
	r.serial = l.serial
	switch {
	case l.refusal != 0:
		s = served{status: l.refusal, detail: "the simulated LMS was told to refuse"}
	case r.sender == "":
		s = served{status: http.StatusUnauthorized, detail: "no identity is asserted"}
	case len(l.config.Requesters) > 0 && !slices.ContainsFunc(l.config.Requesters, func(id string) bool { return normal(id) == r.sender }):
		s = served{status: http.StatusForbidden, detail: r.sender + " is not known"}
	case err != nil:
		s = served{status: http.StatusBadRequest, detail: err.Error()}
	default:
		s = serve(r)
	}
	l.mu.Unlock()
	l.tell(request, r, s)
	if s.location != "" {
		w.Header().Set("Location", l.Address()+request.URL.Path+"/"+s.location)
	}
	switch {
	case s.detail != "":
		w.Header().Set("Content-Type", "application/problem+json")
		data, _ = json.Marshal(wireBody{Status: s.status, Detail: s.detail})
	case s.echo:
		w.Header().Set("Content-Type", "application/json")
	default:
		data = nil
	}
	w.WriteHeader(s.status)
	_, _ = w.Write(data) // the gateway notices a response that it did not get
	if s.next != nil {
		l.workers.Go(s.next)
	}
}

func (l *HTTPLMS) tell(request *http.Request, r *received, s served) {
	for _, report := range s.taken {
		l.show(report, cmp.Or(r.Requester, l.config.Identity))
	}
	switch {
	case s.question != nil && l.config.OnQuestion != nil:
		l.config.OnQuestion(*s.question, Response{Status: s.status})
	case s.detail != "" && l.config.OnRefusal != nil:
		l.config.OnRefusal(fmt.Sprintf("%s %s from %s: %d %s", request.Method, request.URL.Path, r.sender, s.status, s.detail))
	}
}

// lacks returns the refusal of a question that is not complete.
func (r *received) lacks(kind string) (served, bool) {
	switch {
	case len(r.Users) == 0:
		return served{status: http.StatusForbidden, detail: "Invalid " + kind + " request target client list"}, true
	case r.ClientID == "" || r.Callback == "":
		return served{status: http.StatusBadRequest, detail: "mclocClientID or locationNotificationUri is missing"}, true
	}
	return served{}, false
}

var notFound = served{status: http.StatusNotFound, detail: "there is no such resource"}

func (l *HTTPLMS) takeRequest(r *received) served {
	if s, lacking := r.lacks("location"); lacking {
		return s
	}
	return served{
		status: http.StatusCreated, location: strconv.Itoa(r.serial), echo: true, next: func() { l.notify(r.resource, "") },
		question: &mcx.Body{Document: mcx.Document{Requests: []mcx.Request{{}}}, Targets: r.Users},
	}
}

// keep makes or replaces a resource.
func (l *HTTPLMS) keep(all map[string]*resource, r *received) served {
	old := all[r.id]
	switch {
	case r.id != "" && old == nil:
		return notFound
	case !r.Expires.After(time.Now()):
		return served{status: http.StatusBadRequest, detail: "expTime is missing, or has passed"}
	case old != nil:
		old.wireBody = r.wireBody
		return served{status: http.StatusNoContent}
	}
	id := strconv.Itoa(r.serial)
	all[id] = new(r.resource)
	return served{status: http.StatusCreated, location: id, echo: true}
}

func (l *HTTPLMS) takeSubscription(r *received) served {
	if s, lacking := r.lacks("subscription"); lacking {
		return s
	}
	s := l.keep(l.served, r)
	if s.detail == "" {
		s.question = &mcx.Body{Document: mcx.Document{Configurations: []mcx.Configuration{{Update: r.id != "", NonEmergency: mcx.Requested{Items: mcx.GeographicalCoordinate}}}}, Targets: r.Users}
	}
	return s
}

func (l *HTTPLMS) dropSubscription(r *received) served {
	old := l.served[r.id]
	if old == nil {
		return notFound
	}
	delete(l.served, r.id)
	return served{status: http.StatusNoContent, question: &mcx.Body{Document: mcx.Document{Configurations: []mcx.Configuration{{}}}, Targets: old.Users}}
}

func (l *HTTPLMS) takeRegistration(r *received) served {
	if r.ClientID == "" || r.ConfigURI == "" || r.RequestURI == "" {
		return served{status: http.StatusBadRequest, detail: "mclocClientID, locationConfigUri or locationRequestUri is missing"}
	}
	s := l.keep(l.clients, r)
	if s.status == http.StatusCreated && !l.config.Configuration.Cancels() {
		s.next = func() {
			_, _ = l.call(l.life, http.MethodPost, r.ConfigURI, l.config.Identity, wireConfiguration(l.config.Configuration))
		}
	}
	return s
}

func (l *HTTPLMS) dropRegistration(r *received) served {
	if l.clients[r.id] == nil {
		return notFound
	}
	delete(l.clients, r.id)
	return served{status: http.StatusNoContent}
}

func (l *HTTPLMS) takeReport(r *received) served {
	for _, c := range l.clients {
		if c.sender == r.sender && c.ClientID == r.ClientID {
			return served{status: http.StatusCreated, taken: []mcx.Report{r.clientReport(r.sender)}}
		}
	}
	return served{status: http.StatusForbidden, detail: "the client is not registered"}
}

func (l *HTTPLMS) takeNotification(r *received) served {
	s := served{status: http.StatusNoContent}
	for _, e := range r.Entries {
		report := e.Extension.report(cmp.Or(e.Users...), e.Location)
		if r.Subscription == "" {
			report.ID = r.id
		}
		s.taken = append(s.taken, report)
	}
	return s
}

// notify leaves out the targets that are not its users, in silence. What fails is not sent again.
func (l *HTTPLMS) notify(r resource, subscription string) {
	body := &wireBody{Requester: r.sender, Subscription: subscription}
	for _, id := range r.Users {
		if u := l.users[normal(id)]; u != nil {
			body.Entries = append(body.Entries, u.entry())
		}
	}
	if body.Entries != nil {
		_, _ = l.call(l.life, http.MethodPost, r.Callback, l.config.Identity, body)
	}
}

// run notifies the subscriptions that are due, and ends the resources that have expired.
func (l *HTTPLMS) run() {
	ticker := time.NewTicker(step)
	defer ticker.Stop()
	interval := time.Duration(cmp.Or(valueOf(l.config.Configuration, mcx.PeriodicReport), ownInterval)) * time.Second
	for {
		select {
		case <-l.life.Done():
			return
		case now := <-ticker.C:
			l.mu.Lock()
			for _, all := range []map[string]*resource{l.served, l.clients} {
				maps.DeleteFunc(all, func(_ string, r *resource) bool { return !r.Expires.After(now) })
			}
			for id, r := range l.served {
				if !r.due.After(now) {
					due := *r
					r.due = now.Add(interval - step/2)
					l.workers.Go(func() { l.notify(due, id) })
				}
			}
			l.mu.Unlock()
		}
	}
}
