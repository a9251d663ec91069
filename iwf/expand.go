package iwf

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"

	"github.com/tetra-iwf/tetra-iwf/idmap"
)

var (
	errNoMember  = fmt.Errorf("%w: it has no member on the other side now", ErrUnknownTarget)
	errAllDenied = fmt.Errorf("%w for any member", ErrForbidden)
)

// errTooLarge is invalid too, as trying again does not help.
func errTooLarge(limit int) error {
	return fmt.Errorf("%w: %w: its members make more than the %d of targets_per_request", ErrInvalid, ErrLimit, limit)
}

// expansion is a group as one watcher may have it.
type expansion struct {
	*group
	allowed []idmap.Mapping
	// denied counts the members on the other side that are left out.
	denied int
}

// targetGroup returns the group that a target names, or nil. A mapping with the same ID goes first.
func (g *Gateway) targetGroup(id string) *group {
	found := g.registry.group(id)
	if found == nil {
		return nil
	}
	if _, mapped := g.directory.ByID(id); mapped {
		return nil
	}
	return found
}

// expand puts each member to admit. Only the audit log learns who was denied.
func (g *Gateway) expand(ctx context.Context, action string, w Watcher, of *group, admit func(idmap.Mapping) error) (expansion, error) {
	e := expansion{group: of}
	members, limit := of.members(g.directory), g.config.Limits.TargetsPerRequest
	s := g.senders.of(w.Sink)
	if s == nil {
		return e, errNoSink
	}
	for _, m := range members {
		if s.route.Load().Side == m.Home {
			continue
		}
		if len(e.allowed)+e.denied == limit {
			return e, errTooLarge(limit)
		}
		if err := admit(m); err != nil {
			g.access.record(ctx, action, w, m.MCID, err, through(of.ID))
			e.denied++
		} else {
			e.allowed = append(e.allowed, m)
		}
	}
	if len(e.allowed) == 0 && e.denied > 0 {
		return e, errAllDenied
	}
	return e, nil
}

func through(group string) slog.Attr { return slog.String("group", group) }

// expandRequest is expand for a question, which needs somebody to answer it.
func (g *Gateway) expandRequest(ctx context.Context, w Watcher, of *group) (expansion, error) {
	e, err := g.expand(ctx, "locate", w, of, func(m idmap.Mapping) error { return g.Authorize(w, ActionLocate, m) })
	if err == nil && len(e.allowed) == 0 {
		err = errNoMember
	}
	return e, err
}

// LocateGroup is Locate for each member of a group or alias that w may locate. It calls each, one
// at a time, as the answers come. A member that could not be asked has CauseUnreachable.
func (g *Gateway) LocateGroup(ctx context.Context, w Watcher, id string, refresh bool, each func(Notification)) error {
	e, err := expansion{}, ErrUnknownTarget
	if of := g.targetGroup(id); of != nil {
		e, err = g.expandRequest(ctx, w, of)
	}
	g.access.record(ctx, "locate", w, id, err)
	if err != nil {
		return fmt.Errorf("%s: %w", id, err)
	}
	send := g.prepareGroupCommand(ctx, e, question{Watcher: w, Refresh: refresh})
	var asking sync.WaitGroup
	var turn sync.Mutex
	answered := false
	for _, m := range e.allowed {
		asking.Go(func() {
			n, err := g.locate(ctx, w, m.MCID, refresh, through(id))
			if errors.Is(err, ErrForbidden) || ctx.Err() != nil {
				return
			}
			if err != nil {
				n = Notification{Watcher: w, Target: m.MCID, ISSI: m.ISSI, Answer: true, Report: Report{Cause: causeOf(err)}}
			}
			n.Group = id
			turn.Lock()
			defer turn.Unlock()
			answered = true
			each(n)
		})
	}
	send()
	asking.Wait()
	if ctx.Err() == nil && !answered {
		return fmt.Errorf("%s: %w", id, errAllDenied)
	}
	return ctx.Err()
}

func causeOf(err error) Cause {
	switch {
	case errors.Is(err, ErrUnknownTarget):
		return CauseUnknown
	case errors.Is(err, ErrLimit):
		return CauseCongested
	}
	return CauseUnreachable
}
