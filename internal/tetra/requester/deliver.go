package requester

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/radio"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/lip"
	"github.com/tetra-iwf/tetra-iwf/lrrp"
)

// delivery is one report to send for a notification.
type delivery struct {
	to     idmap.ISSI
	bearer string
	reply  reply
	reason lip.Reason
	// periodic is set if only an interval or a distance brought it about.
	periodic bool
	// spends has the one-shot triggers that end with it.
	spends []string
	// fromGateway is set where the ISSI that it is about may no longer be spoken under.
	fromGateway bool
}

// audience returns the destinations of a report that nobody subscribed to.
func (s *Service) audience(user idmap.Mapping, r iwf.Report) (watchers []iwf.Watcher) {
	for _, d := range s.settings.Load().destinations {
		if w := watcher(d.to); d.wants(user, &r) && !slices.Contains(watchers, w) {
			watchers = append(watchers, w)
		}
	}
	return watchers
}

func (d *destination) wants(user idmap.Mapping, r *iwf.Report) bool {
	if len(d.ids)+len(d.issis) > 0 && !slices.Contains(d.ids, user.MCID) && !d.issis.Contains(user.ISSI) {
		return false
	}
	if r.Talker {
		return d.talker && (len(d.groups) == 0 || slices.Contains(d.groups, r.Group))
	}
	return d.unasked || d.emergency && r.Emergency
}

// Deliver implements iwf.Sink. It returns once the network has taken the reports.
func (s *Service) Deliver(ctx context.Context, batch []iwf.Notification) error {
	for _, n := range batch {
		deliver := s.deliver
		switch {
		case n.Fallback:
			deliver = s.deliverFallback
		case n.Report.Cause == iwf.CauseRevoked:
			deliver = s.deliverRevocation
		}
		if err := deliver(ctx, &n); err != nil {
			return err
		}
	}
	return nil
}

func (s *Service) deliver(ctx context.Context, n *iwf.Notification) error {
	user, err := s.userOf(n)
	if err != nil {
		return err
	}
	n.ISSI = user.ISSI // a position follows its user to a new ISSI
	deliveries, err := s.deliveries(n, user)
	if err != nil {
		return fmt.Errorf("%w: %w", iwf.ErrRejected, err)
	}
	var rejected error
	for _, d := range deliveries {
		switch err := s.report(ctx, n, d, func() error { return s.recheck(ctx, n, user, d.to) }); {
		case errors.Is(err, iwf.ErrRejected):
			rejected = err
		case err != nil:
			return err
		case len(d.spends) > 0:
			s.agenda.plan(subscriptionOf(n), time.Now(), d.spends...)
		}
	}
	return rejected
}

// userOf returns the MC user that n is about, as mapped now.
func (s *Service) userOf(n *iwf.Notification) (idmap.Mapping, error) {
	switch user, mapped := s.mcUser(n.Target); {
	case mapped && (user.ISSI == n.ISSI || !n.Answer):
		return user, nil
	case n.Answer && !n.Report.Located:
		return idmap.Mapping{MCID: n.Target, ISSI: n.ISSI, Home: idmap.HomeMC}, nil
	}
	return idmap.Mapping{}, fmt.Errorf("%w: ISSI %d is no longer this MC user's", iwf.ErrRejected, n.ISSI)
}

// errChanged makes the core decide anew, and try again if anything is left to send.
var errChanged = fmt.Errorf("%w: the mapping or the policy changed while the report waited for air time", iwf.ErrBusy)

// recheck is asked when a report's turn on the air has come, which can be long after it was allowed.
func (s *Service) recheck(ctx context.Context, n *iwf.Notification, then idmap.Mapping, to idmap.ISSI) error {
	if ctx.Err() != nil {
		return ctx.Err() // the core has taken it back
	}
	user, err := s.userOf(n)
	if err != nil || user.ISSI != then.ISSI || user.Talker != then.Talker {
		return errChanged
	}
	deliveries, _ := s.deliveries(n, user)
	stays := slices.ContainsFunc(deliveries, func(d delivery) bool { return d.to == to })
	if !stays || n.Report.Talker && !s.gateway.Allowed(n.Watcher, iwf.ActionTalker, user) || s.withheld(n, user) {
		return errChanged
	}
	return nil
}

// deliveries decides by the settings, the policy and the triggers of now, not of when n was queued.
func (s *Service) deliveries(n *iwf.Notification, user idmap.Mapping) (all []delivery, err error) {
	issi, r := issiOf(n.Watcher), &n.Report
	action := iwf.ActionTrack
	if n.Answer {
		action = iwf.ActionLocate
	}
	switch {
	case n.Note == "" || !s.may(issi, action, user):
	case n.Answer:
		var asked reply
		asked, err = decodeNote[reply](n.Note)
		all = []delivery{{reply: asked, reason: reasonOf(n, nil)}}
	default:
		all, err = s.triggered(n)
	}
	if err != nil {
		all = nil
	}
	for i := range all {
		all[i].to = issi
		// A destination that has lost its right since the request gives the reports back to the requester.
		to, _ := s.home.destination(all[i].reply.Elements)
		if s.may(to, action, user) && (!r.Talker || s.may(to, iwf.ActionTalker, user)) {
			all[i].to = to
		}
	}
	// The core skips a destination that also subscribed, and its subscription may send elsewhere.
	event := !n.Answer && (r.Talker || r.Reason == iwf.ReasonEmergency)
	if (n.Note == "" || event) && !slices.ContainsFunc(all, func(d delivery) bool { return d.to == issi }) {
		if d, wanted := s.unasked(n, user, issi); wanted {
			return append(all, d), nil
		}
	}
	return all, err
}

// unasked returns the delivery to a configured destination. Only an emergency is above the policy.
func (s *Service) unasked(n *iwf.Notification, user idmap.Mapping, to idmap.ISSI) (delivery, bool) {
	r := &n.Report
	if !r.Emergency && !r.Talker && !s.gateway.Allowed(n.Watcher, iwf.ActionTrack, user) {
		return delivery{}, false
	}
	for _, d := range s.settings.Load().destinations {
		if d.to == to && d.wants(user, r) {
			return delivery{to: to, bearer: d.bearer, reply: wholeReport(d.protocol), reason: reasonOf(n, nil)}, true
		}
	}
	return delivery{}, false
}

// wholeReport is the form of a report that nobody asked for.
func wholeReport(protocol uint8) reply {
	return reply{
		Protocol: protocol, Form: lip.ReportLongTimeOfPosition, Kind: lrrp.UnsolicitedReport,
		Details: iwf.DetailAltitude | iwf.DetailVelocity,
	}
}

// sharesReport reports whether a report in the form r serves t too.
func (t trigger) sharesReport(r reply) bool { return r.isLIP() && t.Reply.isLIP() || r.sameRequest(t) }

// triggered returns one LIP report, as a radio sends however many triggers fire
// at once (5.3.20), and one LRRP report for each request.
func (s *Service) triggered(n *iwf.Notification) ([]delivery, error) {
	m, err := s.recall(subscriptionOf(n))
	emergency := n.Report.Reason == iwf.ReasonEmergency
	if emergency && len(m.Triggers) == 0 { // it happened while the subscription held
		m, err = decodeNote[memory](n.Note)
	}
	now := time.Now()
	m.drop(func(t trigger) bool { return m.periodOf(t).waiting(now) })
	concerned := slices.DeleteFunc(slices.Clone(m.Triggers), func(t trigger) bool { return !slices.Contains(n.Fired, t.ID) })
	fired := len(concerned) > 0
	if !fired && (emergency || len(n.Fired) == 0) { // news for every subscription, such as why no positions come
		concerned = m.Triggers
	}
	slices.SortStableFunc(concerned, func(a, b trigger) int { return b.weight() - a.weight() })
	var all []delivery
	for _, t := range concerned {
		i := slices.IndexFunc(all, func(d delivery) bool { return t.sharesReport(d.reply) })
		if i < 0 {
			i, all = len(all), append(all, delivery{reply: t.Reply, reason: reasonOf(n, nil)})
			if fired {
				all[i].reason, all[i].periodic = reasonOf(n, &t), t.weight() < eventWeight
			}
		}
		d := &all[i]
		d.reply.Details |= t.Reply.details()
		for _, other := range m.Triggers {
			if fired && t.OneShot && (other.ID == t.ID || t.Reply.sameRequest(other)) {
				d.spends = append(d.spends, other.ID)
			}
		}
	}
	for i := range all {
		all[i].reply = m.inherit(all[i].reply)
		if m.Temporary != nil && m.Temporary.Short {
			all[i].reply.Form = lip.ReportShort
		}
	}
	return all, err
}

const eventWeight = 2

// weight ranks the triggers as explanations of a report.
func (t trigger) weight() int {
	switch t.Kind {
	case iwf.KindInterval:
		return 0
	case iwf.KindDistance:
		return 1
	}
	return eventWeight
}

// reasonOf returns the reason for sending n, which t fired unless it is nil.
func reasonOf(n *iwf.Notification, t *trigger) lip.Reason {
	r := &n.Report
	switch {
	// An answer from memory must not raise an alarm that has been cleared.
	case r.Reason == iwf.ReasonEmergency && (r.Emergency || !n.Answer):
		return lip.ReasonEmergency
	case n.Answer:
		return lip.ReasonRequest
	case r.Talker:
		return lip.ReasonPTT
	case r.HasStatus:
		return lip.ReasonStatus
	case t != nil:
		definition, _ := t.definition()
		return definition.Type
	}
	// Without a shared talker or a trigger of the requester's own, nobody is said to talk.
	if r.Reason == iwf.ReasonTalk {
		return lip.ReasonUserApplication
	}
	return radio.ReasonToLIP(r.Reason)
}
