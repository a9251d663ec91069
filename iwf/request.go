package iwf

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"

	"github.com/tetra-iwf/tetra-iwf/idmap"
)

// Request asks where some targets are now.
type Request struct {
	Watcher Watcher
	// Targets are MC service IDs or the IDs of Groups, in the form that idmap.Normalize gives.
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
	// Members are the users that a Request was put to through a Group. One that
	// the watcher may not have is neither here nor among the refused.
	Members []string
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

// Request returns at once. Each user that is neither refused nor filtered out then gets
// one Notification through the watcher's sink, with a position or a cause.
func (g *Gateway) Request(ctx context.Context, r Request) (Outcome, error) {
	targets, err := g.config.Limits.distinct(r.Targets)
	if err != nil {
		g.access.record(ctx, "locate", r.Watcher, "", err)
		return Outcome{}, err
	}
	a := asking{g: g, request: r}
	var groups []*group
	for _, id := range targets {
		if group := g.targetGroup(id); group != nil {
			groups = append(groups, group)
		} else {
			a.addUser(ctx, id)
		}
	}
	for _, group := range groups {
		a.addGroup(ctx, group)
	}
	served := false
	for i, err := range g.router.atEach(ctx, a.tasks) {
		a.settle(ctx, a.tasks[i].Target, a.tasks[i].Question.Group, err)
		served = served || err == nil
	}
	for _, send := range a.groupCommands {
		send()
	}
	if served {
		return a.outcome, nil
	}
	if len(a.outcome.Refused) == 0 {
		a.outcome.refuse(targets[0], errAllDenied)
	}
	return a.outcome, a.outcome.failure()
}

// asking turns one Request into a task for each user, however often it names them.
type asking struct {
	g             *Gateway
	request       Request
	tasks         []task
	groupCommands []func()
	outcome       Outcome
}

func (a *asking) question() question {
	r := &a.request
	return question{Watcher: r.Watcher, ID: r.ID, Refresh: r.Refresh, Details: r.Details, Note: r.Note, Inside: r.Filter.Inside}
}

func (a *asking) addUser(ctx context.Context, id string) {
	m, err := a.g.access.admit(a.request.Watcher, id)
	if err != nil {
		a.settle(ctx, id, "", err)
		return
	}
	a.add(ctx, m, "")
}

func (a *asking) add(ctx context.Context, m idmap.Mapping, group string) {
	q := a.question()
	q.Group = group
	var err error
	if area := a.request.Filter.Area; area != "" {
		q.Area, err = a.g.registry.reaching(m).area(q.Watcher, area)
	}
	if err != nil {
		a.settle(ctx, m.MCID, group, err)
		return
	}
	a.tasks = append(a.tasks, task{Op: taskRequest, ISSI: m.ISSI, Target: m.MCID, Question: q})
}

func (a *asking) addGroup(ctx context.Context, of *group) {
	e, err := a.g.expandRequest(ctx, a.request.Watcher, of)
	asked := make(map[idmap.ISSI]bool, len(a.tasks))
	for _, t := range a.tasks {
		asked[t.ISSI] = true
	}
	fresh := slices.DeleteFunc(slices.Clone(e.allowed), func(m idmap.Mapping) bool { return asked[m.ISSI] })
	before, limit := len(a.tasks), a.g.config.Limits.TargetsPerRequest
	if err == nil && before+len(fresh) > limit {
		err = errTooLarge(limit)
	}
	a.settle(ctx, of.ID, "", err)
	if err != nil {
		return
	}
	for _, m := range fresh {
		a.add(ctx, m, of.ID)
	}
	if len(a.tasks)-before == len(e.allowed) {
		a.groupCommands = append(a.groupCommands, a.g.prepareGroupCommand(ctx, e, a.question()))
	}
}

// settle notes what became of a target, which is a member of group unless that is empty.
func (a *asking) settle(ctx context.Context, id, group string, err error) {
	var more []slog.Attr
	if group != "" {
		more = append(more, through(group))
	}
	a.g.access.record(ctx, "locate", a.request.Watcher, id, err, more...)
	switch {
	case group != "" && errors.Is(err, ErrForbidden):
	case err != nil:
		a.outcome.refuse(id, err)
	case group != "":
		a.outcome.Members = append(a.outcome.Members, id)
	}
}

// Locate is Request for one user, and waits for the answer.
func (g *Gateway) Locate(ctx context.Context, w Watcher, target string, refresh bool) (Notification, error) {
	return g.locate(ctx, w, target, refresh)
}

// locate has more for its lines in the audit log.
func (g *Gateway) locate(ctx context.Context, w Watcher, target string, refresh bool, more ...slog.Attr) (Notification, error) {
	m, err := g.access.admit(w, target)
	g.access.record(ctx, "locate", w, target, err, more...)
	if err != nil {
		return Notification{}, fmt.Errorf("%s: %w", target, err)
	}
	r, err := g.router.at(ctx, task{Op: taskLocate, ISSI: m.ISSI, Target: target, Question: question{Watcher: w, Refresh: refresh}})
	// The radio may have taken long, and the right may be gone.
	err = g.access.recheck(ctx, w, target, &r.Notification.Report, err)
	if errors.Is(err, ErrForbidden) {
		g.access.record(ctx, "locate", w, target, err, more...)
		return Notification{}, fmt.Errorf("%s: %w", target, err)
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
	if err != nil {
		return Report{}, err
	}
	return g.access.discloseTalker(ctx, w, m, r.Notification.Report)
}
