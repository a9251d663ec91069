package iwf

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
)

// Emergency is one entry of the register: an alarm, however often it is repeated, and its fate.
// It stays open until an operator closes it or, once a peer has accepted it, its hold time
// passes and no report of it waits for such a peer.
type Emergency struct {
	ID   string     `json:"id"`
	ISSI idmap.ISSI `json:"issi"`
	// Target is the MC service ID of who had the radio then. It is empty if nobody had.
	Target string     `json:"target,omitempty"`
	Home   idmap.Home `json:"home"`
	// Began and Latest are when the first and the last of Count reports reached the gateway.
	Began  time.Time `json:"began"`
	Latest time.Time `json:"latest"`
	Count  int       `json:"count"`
	// Heard has when the last 64 of them did, in Unix nanoseconds and in order.
	// By these, two nodes that each have some of its reports tell them apart.
	Heard []int64 `json:"heard,omitempty"`
	// Report is the newest with a position or, if none had one, the newest.
	Report Report `json:"report"`

	Accepted []Acceptance `json:"accepted,omitempty"`
	// Delivered is set once a watcher on the MC or the TETRA side has accepted it, as a fallback or not.
	Delivered bool   `json:"delivered,omitempty"`
	LastError string `json:"last_error,omitempty"`
	// Reassigned is set if the user has lost this radio since. Only an operator closes it then.
	Reassigned bool `json:"reassigned,omitempty"`

	Acknowledged Decision `json:"acknowledged,omitzero"`
	Closed       Decision `json:"closed,omitzero"`
}

// Acceptance is the first time that a watcher took a report of an emergency.
type Acceptance struct {
	Watcher  Watcher   `json:"watcher"`
	At       time.Time `json:"at"`
	Fallback bool      `json:"fallback,omitempty"`
}

// Decision is who did something about an emergency. At is zero if nobody has, and By if the gateway did.
type Decision struct {
	By     Watcher   `json:"by,omitzero"`
	At     time.Time `json:"at,omitzero"`
	Reason string    `json:"reason,omitempty"`
}

// maxReason bounds a Decision's Reason, in bytes.
const maxReason = 1000

// maxHeard bounds Emergency.Heard.
const maxHeard = 64

var errNoEmergency = fmt.Errorf("%w: no such emergency", ErrUnknownTarget)

func emergencyID(issi idmap.ISSI, began time.Time) string {
	return fmt.Sprintf("%d-%s", issi, strconv.FormatInt(began.UnixMicro(), 36))
}

func (e *Emergency) open() bool { return e.Closed.At.IsZero() }

func (e *Emergency) snapshot() Emergency {
	s := *e
	s.Heard, s.Accepted = slices.Clone(e.Heard), slices.Clone(e.Accepted)
	return s
}

// has reports whether e has counted a report that was heard at a Unix nanosecond.
// It is taken to have all from before those in Heard.
func (e *Emergency) has(at int64) bool {
	i, found := slices.BinarySearch(e.Heard, at)
	return found || i == 0 && at >= e.Began.UnixNano() && at <= e.Latest.UnixNano()
}

// count adds a report that was heard at a Unix nanosecond.
func (e *Emergency) count(at int64) {
	e.Count++
	if i, found := slices.BinarySearch(e.Heard, at); !found {
		e.Heard = slices.Insert(e.Heard, i, at)
		e.Heard = slices.Delete(e.Heard, 0, max(0, len(e.Heard)-maxHeard))
	}
	if at < e.Began.UnixNano() {
		e.Began = time.Unix(0, at)
	}
}

// note takes what a report says, which was heard at the given time.
func (e *Emergency) note(r Report, at time.Time) {
	if !e.Report.Located || r.Located && !r.History && !r.heardBefore(e.Report.Received.UnixNano()) {
		if !r.HasStatus {
			r.Status, r.HasStatus = e.Report.Status, e.Report.HasStatus
		}
		e.Report = r
	}
	if at.After(e.Latest) {
		e.Latest = at
	}
}

func (e *Emergency) acceptedBy(w Watcher) bool {
	return slices.ContainsFunc(e.Accepted, func(a Acceptance) bool { return a.Watcher == w })
}

// merge adds what another node knows of the same emergency.
func (e *Emergency) merge(o *Emergency) {
	own := e.Count
	for _, at := range slices.DeleteFunc(slices.Clone(o.Heard), e.has) {
		e.count(at)
	}
	if o.Latest.After(e.Latest) || o.Report.Located && !e.Report.Located {
		e.note(o.Report, o.Latest)
	}
	for _, a := range o.Accepted {
		if !e.acceptedBy(a.Watcher) {
			e.Accepted = append(e.Accepted, a)
		}
	}
	e.Count, e.LastError = max(e.Count, o.Count), cmp.Or(e.LastError, o.LastError)
	e.Delivered, e.Reassigned = e.Delivered || o.Delivered, e.Reassigned || o.Reassigned
	e.Acknowledged = cmp.Or(e.Acknowledged, o.Acknowledged)
	e.Closed = cmp.Or(e.Closed.unlessBlind(own < e.Count), o.Closed.unlessBlind(o.Count < e.Count))
}

// unlessBlind undoes a gateway's own closing of an emergency, if it had missed a report. An operator's stands.
func (d Decision) unlessBlind(missedReport bool) Decision {
	if missedReport && d.By == (Watcher{}) {
		return Decision{}
	}
	return d
}

// Emergencies returns the open emergencies of all nodes, and those closed since a time, oldest first.
// It applies no policy. If a node does not answer, the others' come with the error.
func (g *Gateway) Emergencies(ctx context.Context, closedSince time.Time) ([]Emergency, error) {
	replies, errs := g.router.everywhere(ctx, func(int) task { return task{Op: taskEmergencies, Time: closedSince} })
	var all []Emergency
	for i, r := range replies {
		// This node may hold some that it could not yet give to their owner.
		for _, stray := range g.partitions[i].register.strays() {
			if j := slices.IndexFunc(r.Emergencies, func(e Emergency) bool { return e.ID == stray.ID }); j >= 0 {
				r.Emergencies[j].merge(&stray)
			} else if stray.open() || !stray.Closed.At.Before(closedSince) {
				all = append(all, stray)
			}
		}
		all = append(all, r.Emergencies...)
	}
	slices.SortFunc(all, func(a, b Emergency) int { return cmp.Or(a.Began.Compare(b.Began), strings.Compare(a.ID, b.ID)) })
	return all, cmp.Or(errs...)
}

// AcknowledgeEmergency notes that an operator has seen an emergency. It stays open, and is still delivered.
func (g *Gateway) AcknowledgeEmergency(ctx context.Context, by Watcher, id string) (Emergency, error) {
	return g.router.decide(ctx, taskAcknowledge, id, Decision{By: by})
}

// CloseEmergency ends an emergency, delivered or not. An unknown ID gives ErrUnknownTarget.
func (g *Gateway) CloseEmergency(ctx context.Context, by Watcher, id, reason string) (Emergency, error) {
	e, err := g.router.decide(ctx, taskClose, id, Decision{By: by, Reason: reason})
	if m, mapped := g.directory.ByID(e.Target); err == nil && mapped && m.ISSI != e.ISSI {
		_, _ = g.router.at(ctx, task{Op: taskHold, ISSI: m.ISSI, Target: m.MCID}) // or the hold runs out by itself
	}
	return e, err
}

// ClearEmergency ends a radio's emergency before its hold time does, and closes it in the register.
func (g *Gateway) ClearEmergency(ctx context.Context, by Watcher, issi idmap.ISSI) error {
	_, err := g.router.at(ctx, task{Op: taskClear, ISSI: issi, Decision: Decision{By: by, Reason: "cleared"}})
	m, _ := g.directory.ByISSI(issi)
	g.access.record(ctx, "clear-emergency", by, m.MCID, err)
	return err
}

// decide has the owner of an emergency note an operator's decision.
func (r *router) decide(ctx context.Context, op taskOp, id string, d Decision) (Emergency, error) {
	var e Emergency
	number, _, _ := strings.Cut(id, "-")
	issi, err := strconv.ParseUint(number, 10, 32)
	switch {
	case err != nil:
		err = errNoEmergency
	case len(d.Reason) > maxReason:
		d.Reason, err = "", fmt.Errorf("%w: the reason is longer than %d bytes", ErrInvalid, maxReason)
	default:
		var answer reply
		answer, err = r.at(ctx, task{Op: op, ISSI: idmap.ISSI(issi), ID: id, Decision: d})
		if len(answer.Emergencies) > 0 {
			e = answer.Emergencies[0]
		}
	}
	r.g.access.record(ctx, string(op), d.By, e.Target, err, slog.String("emergency", e.ID), slog.String("reason", d.Reason))
	return e, err
}
