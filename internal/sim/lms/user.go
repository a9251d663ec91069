package lms

import (
	"context"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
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
	if id, err := idmap.Normalize(uri); err == nil && l.users[id] != nil {
		return l.users[id], nil
	}
	return nil, fmt.Errorf("unknown user %q", uri)
}

// answer takes the gateway's Configurations and Requests, and returns the Reports that are due at once.
func (l *LMS) answer(b mcx.Body) (reports []mcx.Report, _ error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	targets, now := b.Targets, time.Now()
	if len(targets) == 0 {
		targets = []string{b.Info.RequestURI}
	}
	for _, target := range targets {
		u, err := l.user(target)
		if err != nil {
			return nil, err
		}
		for _, c := range b.Configurations {
			u.configure(c, now)
			if r := u.fired(now, ofType(mcx.LocationConfigurationReceived)); len(r.TriggerIDs) > 0 {
				reports = append(reports, r)
			}
		}
		for _, request := range b.Requests {
			r := u.report(now)
			r.ID = request.ID
			reports = append(reports, r)
		}
	}
	return reports, nil
}

// Configuration returns the one that the gateway has set for a user. It cancels if there is none.
func (l *LMS) Configuration(id string) mcx.Configuration {
	l.mu.Lock()
	defer l.mu.Unlock()
	if u, err := l.user(id); err == nil {
		return u.configuration
	}
	return mcx.Configuration{}
}

// Emergency sends a user's emergency Report, asked for or not.
func (l *LMS) Emergency(ctx context.Context, id string) (Response, error) {
	return l.notify(ctx, id, "", func(u *user) mcx.Report {
		r := u.report(time.Now())
		r.Emergency = true
		return r
	})
}

// Talk sends a user's location as the current talker's in a group, which may be empty.
func (l *LMS) Talk(ctx context.Context, id, group string) (Response, error) {
	return l.notify(ctx, id, group, func(u *user) mcx.Report {
		r := u.fired(time.Now(), ofType(mcx.GroupCallNonEmergency))
		r.Extension.Talker = true
		return r
	})
}

func (l *LMS) notify(ctx context.Context, id, group string, report func(*user) mcx.Report) (Response, error) {
	l.mu.Lock()
	u, err := l.user(id)
	body := mcx.Body{Info: mcx.Info{CallingGroup: group}}
	if err == nil {
		body.Reports = []mcx.Report{report(u)}
	}
	l.mu.Unlock()
	if err != nil {
		return Response{}, err
	}
	return l.send(ctx, body)
}

// post sends Reports without waiting. As from a real client, one that fails is not sent again.
func (l *LMS) post(reports []mcx.Report) {
	if len(reports) == 0 {
		return
	}
	l.workers.Go(func() {
		for i := range reports {
			_, _ = l.send(l.life, mcx.Body{Document: mcx.Document{Reports: reports[i : i+1]}})
		}
	})
}

func (l *LMS) run() {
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
func (l *LMS) due(now time.Time) (reports []mcx.Report) {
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
			reports = append(reports, r)
		}
	}
	return reports
}
