package iwf

import (
	"context"
	"errors"
	"fmt"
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

// distinct returns the targets of one request, each once.
func (l Limits) distinct(targets []string) ([]string, error) {
	switch limit := l.TargetsPerRequest; {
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

// Request returns at once. Each target that is neither refused nor filtered out then gets
// one Notification through the watcher's sink, with a position or a cause.
func (g *Gateway) Request(ctx context.Context, r Request) (Outcome, error) {
	var outcome Outcome
	targets, err := g.config.Limits.distinct(r.Targets)
	if err != nil {
		g.access.record(ctx, "locate", r.Watcher, "", err)
		return outcome, err
	}
	settle := func(id string, err error) {
		g.access.record(ctx, "locate", r.Watcher, id, err)
		if err != nil {
			outcome.refuse(id, err)
		}
	}
	q := question{Watcher: r.Watcher, ID: r.ID, Refresh: r.Refresh, Details: r.Details, Note: r.Note, Inside: r.Filter.Inside}
	var tasks []task
	for _, id := range targets {
		m, err := g.access.admit(r.Watcher, id)
		if err == nil && r.Filter.Area != "" {
			q.Area, err = g.registry.entry(id).area(r.Watcher, r.Filter.Area)
		}
		if err != nil {
			settle(id, err)
		} else {
			tasks = append(tasks, task{Op: taskRequest, ISSI: m.ISSI, Target: id, Question: q})
		}
	}
	for i, err := range g.router.atEach(ctx, tasks) {
		settle(tasks[i].Target, err)
	}
	if len(outcome.Refused) == len(targets) {
		return outcome, outcome.failure()
	}
	return outcome, nil
}

// Locate is Request for one target, and waits for the answer.
func (g *Gateway) Locate(ctx context.Context, w Watcher, target string, refresh bool) (Notification, error) {
	m, err := g.access.admit(w, target)
	g.access.record(ctx, "locate", w, target, err)
	if err != nil {
		return Notification{}, fmt.Errorf("%s: %w", target, err)
	}
	r, err := g.router.at(ctx, task{Op: taskLocate, ISSI: m.ISSI, Target: target, Question: question{Watcher: w, Refresh: refresh}})
	// The radio may have taken long, and the right may be gone.
	if _, refusal := g.access.admit(w, target); errors.Is(refusal, ErrForbidden) {
		g.access.record(ctx, "locate", w, target, refusal)
		return Notification{}, fmt.Errorf("%s: %w", target, refusal)
	}
	return r.Notification, err
}

// TalkerLocation returns from memory where a user who is about to talk is. If
// no fix is fresh enough the report has none, and the target is asked for one.
func (g *Gateway) TalkerLocation(ctx context.Context, w Watcher, issi idmap.ISSI) (Report, error) {
	m, mapped := g.directory.ByISSI(issi)
	err := ErrUnknownTarget
	if mapped {
		err = g.access.admitTalker(w, m)
	}
	g.access.record(ctx, "talker", w, m.MCID, err)
	if err != nil {
		return Report{}, err
	}
	r, err := g.router.at(ctx, task{Op: taskTalker, ISSI: issi, Target: m.MCID})
	return r.Notification.Report, err
}
