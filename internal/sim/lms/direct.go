package lms

import (
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/tetra-iwf/tetra-iwf/internal/mc/sipmc/sipnet"
	"github.com/tetra-iwf/tetra-iwf/mcx"
)

// direct takes a Configuration as a subscription. That is the gateway's own convention, and copies no real core.
type direct struct{ *LMS }

func (l direct) serve(r *sipnet.Request, b mcx.Body, unread error) outcome {
	if unread != nil {
		return refuse(sip.StatusBadRequest, unread.Error())
	}
	o := outcome{response: accepted}
	for _, report := range b.Reports {
		o.taken = append(o.taken, Report{report, r.ToURI()})
	}
	if len(b.Reports) > 0 || len(b.Requests)+len(b.Configurations) == 0 {
		return o
	}
	targets, now := b.Targets, time.Now()
	if len(targets) == 0 {
		targets = []string{b.Info.RequestURI}
	}
	for _, target := range targets {
		u, err := l.user(target)
		if err != nil {
			return refuse(sip.StatusNotFound, "141 "+err.Error())
		}
		for _, c := range b.Configurations {
			u.configure(c, now)
			if report := u.fired(now, ofType(mcx.LocationConfigurationReceived)); len(report.TriggerIDs) > 0 {
				o.next = append(o.next, message{body: reportBody(report)})
			}
		}
		for _, request := range b.Requests {
			report := u.report(now)
			report.ID = request.ID
			o.next = append(o.next, message{body: reportBody(report)})
		}
	}
	return o
}

func (l direct) ask(d mcx.Document, targets []string) ([]message, error) {
	return []message{{body: mcx.Body{Document: d, Info: mcx.Info{CallingUser: l.config.Requester}, Targets: targets}}}, nil
}

func (direct) notify(b mcx.Body) (message, error) { return message{body: b}, nil }

func (l direct) restart() {
	for _, u := range l.users {
		u.configuration = mcx.Configuration{}
	}
}

func (l direct) run() {
	ticker := time.NewTicker(step)
	defer ticker.Stop()
	for {
		select {
		case <-l.life.Done():
			return
		case now := <-ticker.C:
			l.post(l.due(now))
		}
	}
}

// due returns the Reports that periodic and distance triggers call for.
func (l direct) due(now time.Time) (messages []message) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, u := range l.users {
		elapsed := (now.Sub(u.reportedAt) + step/2).Seconds()
		if len(u.configuration.Triggers) == 0 || elapsed < float64(u.configuration.NonEmergency.MinInterval) {
			continue
		}
		r := u.fired(now, func(t mcx.Trigger, r mcx.Report) bool {
			return t.Type == mcx.PeriodicReport && elapsed >= float64(t.Value) ||
				t.Type == mcx.TravelledDistance && r.Located && u.reportedFrom.Distance(r.Position.Point) >= float64(t.Value)
		})
		if len(r.TriggerIDs) > 0 {
			u.reportedAt, u.reportedFrom = now, r.Position.Point
			messages = append(messages, message{body: reportBody(r)})
		}
	}
	return messages
}
