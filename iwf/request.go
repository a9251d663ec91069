package iwf

import (
	"context"
	"fmt"
	"log/slog"
	"slices"

	"github.com/tetra-iwf/tetra-iwf/idmap"
)

// Request asks where some targets are now.
type Request struct {
	Watcher Watcher
	// Targets are MC service IDs, in the form that idmap.Normalize gives.
	Targets []string
	// ID, Details and Note come back in each answer.
	ID      string
	Details Details
	Note    string
	// Refresh forbids an answer from memory.
	Refresh bool
	// Filter, if not zero, leaves out the targets that it does not hold for.
	Filter Filter
}

// Filter holds for a target that is inside an area, or for one that is outside.
// It does not hold for a target with no position. A target with no such area is refused.
type Filter struct {
	// Area is the ID of an area criterion that a watcher on the request's sink has on the target.
	Area   string
	Inside bool
}

// Outcome is what of a request or subscription could not be served. The error
// that comes with it is nil if any target could.
type Outcome struct {
	Refused []Refusal
	// Unserved has the ID of each criterion that some target cannot be set to
	// report. It still fires if the target was programmed that way by other means.
	Unserved []string
}

// Refusal is why one target is not served.
type Refusal struct {
	Target string
	Err    error
}

func (o *Outcome) refuse(target string, err error) {
	o.Refused = append(o.Refused, Refusal{target, err})
}

func (o *Outcome) failure() error {
	first := o.Refused[0]
	if len(o.Refused) == 1 {
		return fmt.Errorf("%s: %w", first.Target, first.Err)
	}
	return fmt.Errorf("%s: %w (and %d more refused)", first.Target, first.Err, len(o.Refused)-1)
}

func (g *Gateway) distinct(targets []string) ([]string, error) {
	switch limit := g.config.Limits.TargetsPerRequest; {
	case len(targets) == 0:
		return nil, fmt.Errorf("%w: no target", ErrInvalid)
	case len(targets) > limit:
		return nil, fmt.Errorf("%w: %d targets, where %d are allowed", ErrLimit, len(targets), limit)
	}
	seen := make(map[string]bool, len(targets))
	return slices.DeleteFunc(slices.Clone(targets), func(id string) bool {
		repeated := seen[id]
		seen[id] = true
		return repeated
	}), nil
}

// admit returns the mapping of a target that w may locate.
func (g *Gateway) admit(w Watcher, target string) (idmap.Mapping, error) {
	m, ok := g.directory.ByID(target)
	if !ok {
		return m, ErrUnknownTarget
	}
	return m, g.authorize(w, ActionLocate, m)
}

// Request returns at once. Each target that is not refused then gets one
// Notification through the watcher's sink, with a position or a cause.
func (g *Gateway) Request(ctx context.Context, r Request) (Outcome, error) {
	var outcome Outcome
	targets, err := g.distinct(r.Targets)
	if err != nil {
		return outcome, g.record(ctx, "locate", r.Watcher, "", err)
	}
	q := question{Watcher: r.Watcher, ID: r.ID, Refresh: r.Refresh, Details: r.Details, Note: r.Note}
	var calls []call
	for _, id := range targets {
		if m, err := g.admit(r.Watcher, id); err != nil {
			outcome.refuse(id, g.record(ctx, "locate", r.Watcher, id, err))
		} else {
			calls = append(calls, call{Op: callRequest, ISSI: m.ISSI, Target: id, Question: q})
		}
	}
	for i, err := range g.atEach(ctx, calls) {
		if g.record(ctx, "locate", r.Watcher, calls[i].Target, err) != nil {
			outcome.refuse(calls[i].Target, err)
		}
	}
	if len(outcome.Refused) == len(targets) {
		return outcome, outcome.failure()
	}
	return outcome, nil
}

// Locate is Request for one target, and waits for the answer.
func (g *Gateway) Locate(ctx context.Context, w Watcher, target string, refresh bool) (Notification, error) {
	m, err := g.admit(w, target)
	if g.record(ctx, "locate", w, target, err) != nil {
		return Notification{}, fmt.Errorf("%s: %w", target, err)
	}
	r, err := g.at(ctx, call{Op: callLocate, ISSI: m.ISSI, Target: target, Question: question{Watcher: w, Refresh: refresh}})
	return r.Notification, err
}

// TalkerLocation returns from memory where a user who is about to talk is. If
// no fix is fresh enough the report has none, and the target is asked for one.
func (g *Gateway) TalkerLocation(ctx context.Context, w Watcher, issi idmap.ISSI) (Report, error) {
	m, ok := g.directory.ByISSI(issi)
	err := g.authorize(w, ActionTalker, m)
	switch {
	case !ok:
		err = ErrUnknownTarget
	case !g.sharesTalker(m):
		err = fmt.Errorf("%w: the user's talker location is not shared", ErrForbidden)
	}
	if g.record(ctx, "talker", w, m.MCID, err) != nil {
		return Report{}, err
	}
	r, err := g.at(ctx, call{Op: callTalker, ISSI: issi, Target: m.MCID})
	return r.Notification.Report, err
}

func (p *partition) talkerLocation(t *target) Report {
	if !t.last.youngerThan(p.g.config.TalkerMaxAge) {
		p.inquire(t, PriorityOnDemand)
		p.advance(t)
		return Report{Cause: CauseNoFix}
	}
	r := t.last.report()
	r.Cached, r.Talker, r.Emergency = true, true, t.inEmergency(p.now)
	return r
}

// record writes who did what to whom in the audit log, counts it, and returns err.
func (g *Gateway) record(ctx context.Context, action string, w Watcher, target string, err error) error {
	g.counters.countFlow(action, err)
	attrs := []slog.Attr{
		slog.String("peer", w.Sink), slog.String("requester", w.ID), slog.String("target", target),
		slog.String("outcome", outcomeOf(err)),
	}
	if err != nil {
		attrs = append(attrs, slog.String("error", err.Error()))
	}
	g.audit.LogAttrs(ctx, slog.LevelInfo, action, attrs...)
	return err
}
