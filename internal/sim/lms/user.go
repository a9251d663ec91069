package lms

import (
	"context"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/mcx"
)

const (
	// turningRadius is that of the circle, in metres, that each user goes round.
	turningRadius = 600
	accuracy      = 8
	step          = 250 * time.Millisecond
)

// User is an MC user that the LMS serves.
type User struct {
	ID string
	// Position and Heading are those at the start, and Speed is in km/h.
	Position       geo.Point
	Speed, Heading float64
	// NoFix makes a user who does not know where they are.
	NoFix bool
}

type user struct {
	User
	started       time.Time
	configuration mcx.Configuration
	// reportedAt and reportedFrom are what the periodic and distance triggers count from.
	reportedAt   time.Time
	reportedFrom geo.Point
}

func (u *user) report(now time.Time) mcx.Report {
	r := mcx.Report{Target: u.ID}
	if u.NoFix {
		return r
	}
	turned := u.Speed / 3.6 * now.Sub(u.started).Seconds() / turningRadius * 180 / math.Pi
	centre := u.Position.Move(u.Heading+90, turningRadius)
	r.Located, r.Time = true, now
	r.Position = geo.Position{
		Point:       centre.Move(centre.Bearing(u.Position)+turned, turningRadius),
		Uncertainty: geo.Known(accuracy),
	}
	if u.configuration.NonEmergency.Items&mcx.BearingAndSpeed != 0 {
		r.Position.Speed, r.Position.Heading = geo.Known(u.Speed), geo.Known(math.Mod(u.Heading+turned, 360))
	}
	return r
}

// fired returns a Report with the IDs of the configured triggers that fires picks.
func (u *user) fired(now time.Time, fires func(mcx.Trigger, mcx.Report) bool) mcx.Report {
	r := u.report(now)
	for _, t := range u.configuration.Triggers {
		if fires(t, r) {
			r.TriggerIDs = append(r.TriggerIDs, t.ID)
		}
	}
	return r
}

func ofType(want mcx.TriggerType) func(mcx.Trigger, mcx.Report) bool {
	return func(t mcx.Trigger, _ mcx.Report) bool { return t.Type == want }
}

func (u *user) configure(c mcx.Configuration, now time.Time) {
	// A renewal must not put the next report off.
	if len(u.configuration.Triggers) == 0 {
		u.reportedAt, u.reportedFrom = now, u.report(now).Position.Point
	}
	if c.Update {
		kept := slices.DeleteFunc(slices.Clone(u.configuration.Triggers), func(old mcx.Trigger) bool {
			return slices.ContainsFunc(c.Triggers, func(t mcx.Trigger) bool { return t.ID == old.ID })
		})
		c.Triggers = append(kept, c.Triggers...)
	}
	u.configuration = c
}

// user is called with the lock held.
func (l *LMS) user(uri string) (*user, error) {
	if u := l.users[normal(uri)]; u != nil {
		return u, nil
	}
	return nil, fmt.Errorf("unknown user %q", uri)
}

// Configuration returns the one that a user's client has. It cancels if there is none.
func (l *LMS) Configuration(id string) mcx.Configuration {
	l.mu.Lock()
	defer l.mu.Unlock()
	if u, err := l.user(id); err == nil {
		return u.configuration
	}
	return mcx.Configuration{}
}

// Emergency sends a user's emergency Report, asked for or not. But in Direct mode it is part of an alert.
func (l *LMS) Emergency(ctx context.Context, id string) (Response, error) {
	return l.notify(ctx, id, func(u *user) mcx.Body {
		b := reportBody(u.report(time.Now()))
		b.Reports[0].Emergency = true
		if l.config.Mode == Server || l.config.Mode == Client {
			b.Info = mcx.Info{CallingUser: u.ID, Alert: mcx.AlertRaised}
		}
		return b
	})
}

// CancelAlert ends a user's emergency alert (TS 24.379 clause 12.1.3.2).
func (l *LMS) CancelAlert(ctx context.Context, id string) (Response, error) {
	return l.notify(ctx, id, func(u *user) mcx.Body {
		return mcx.Body{Info: mcx.Info{CallingUser: u.ID, Alert: mcx.AlertCancelled}}
	})
}

// Talk sends a user's location as the current talker's in a group, which may be empty.
// That is the gateway's own convention, and no real core's.
func (l *LMS) Talk(ctx context.Context, id, group string) (Response, error) {
	return l.notify(ctx, id, func(u *user) mcx.Body {
		b := reportBody(u.fired(time.Now(), ofType(mcx.GroupCallNonEmergency)))
		b.Reports[0].Extension.Talker, b.Info.CallingGroup = true, group
		return b
	})
}

func (l *LMS) notify(ctx context.Context, id string, news func(*user) mcx.Body) (Response, error) {
	var m message
	l.mu.Lock()
	u, err := l.user(id)
	if err == nil {
		m, err = l.core.notify(news(u))
	}
	l.mu.Unlock()
	if err != nil {
		return Response{}, err
	}
	return l.send(ctx, m)
}
