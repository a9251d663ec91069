package requester

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/lip"
)

const (
	// maxTriggers is as many as the core takes in one subscription.
	maxTriggers = 32
	// maxValue is the core's longest interval or distance.
	maxValue = 1e8
)

// memory is what a radio would remember for one requester. It is the Note of
// that requester's subscription, and the rest of the terms follow from it.
type memory struct {
	Triggers  []trigger  `json:"triggers,omitempty"`
	Basic     *basic     `json:"basic,omitempty"`
	Temporary *temporary `json:"temporary,omitempty"`
	Disabled  bool       `json:"disabled,omitempty"`
}

// trigger is a LIP trigger definition, or one condition of an LRRP request.
type trigger struct {
	iwf.Criterion
	period
	OneShot bool `json:"one_shot,omitempty"`
	// Reply has a LIP trigger's definition among its Elements.
	Reply reply `json:"reply"`
}

// basic is the basic location parameters (5.1.3).
type basic struct {
	period
	MinInterval lip.MinInterval `json:"min_interval"`
	Form        lip.ReportType  `json:"form"`
	Elements    elements        `json:"elements,omitempty"`
}

// temporary is temporary control (5.3.24). Its zero fields restrict nothing.
type temporary struct {
	period
	MinInterval    time.Duration `json:"min_interval,omitempty"`
	IntervalFactor float64       `json:"interval_factor,omitempty"`
	Distance       float64       `json:"distance,omitempty"`
	DistanceFactor float64       `json:"distance_factor,omitempty"`
	Short          bool          `json:"short,omitempty"`
}

// newTrigger gives c an ID that no trigger before it had, so that the end of
// a one-shot trigger cannot be mistaken for that of its replacement.
func newTrigger(c iwf.Criterion, p period, oneShot bool, r reply) trigger {
	c.ID = fmt.Sprintf("%v-%08x", c.Kind, rand.Uint32())
	return trigger{c, p, oneShot, r}
}

func encodeNote[T memory | reply](v T) (string, error) {
	note, err := json.Marshal(v)
	if string(note) == "{}" {
		return "", nil
	}
	return string(note), err
}

func decodeNote[T memory | reply](note string) (v T, err error) {
	if note == "" {
		return v, nil
	}
	if err = json.Unmarshal([]byte(note), &v); err != nil {
		var none T
		return none, fmt.Errorf("the stored request cannot be read: %w", err)
	}
	return v, nil
}

func (m *memory) drop(unwanted func(trigger) bool) (dropped bool) {
	before := len(m.Triggers)
	m.Triggers = slices.DeleteFunc(m.Triggers, unwanted)
	return len(m.Triggers) < before
}

// expire forgets what has stopped by now, and the triggers that are spent.
func (m *memory) expire(now time.Time, spent []string) {
	m.drop(func(t trigger) bool { return m.periodOf(t).over(now) || slices.Contains(spent, t.ID) })
	if m.Basic != nil && m.Basic.over(now) {
		m.Basic = nil
	}
	if m.Temporary != nil && m.Temporary.over(now) {
		m.Temporary = nil
	}
}

// periodOf returns t's own times or, in LIP, those that it inherits (5.3.2).
func (m *memory) periodOf(t trigger) period {
	if m.Basic == nil || !t.Reply.isLIP() {
		return t.period
	}
	return period{cmp.Or(t.Start, m.Basic.Start), cmp.Or(t.Stop, m.Basic.Stop)}
}

// inherit returns r with the basic parameters behind its own (5.3.2).
func (m *memory) inherit(r reply) reply {
	if m.Basic != nil && r.isLIP() {
		r.Elements = slices.Concat(r.Elements, m.Basic.Elements)
	}
	return r
}

// nextChange returns when the terms change without a command, or zero if never.
func (m *memory) nextChange(now time.Time) (next time.Time) {
	var periods []period
	for _, t := range m.Triggers {
		periods = append(periods, m.periodOf(t))
	}
	if m.Basic != nil {
		periods = append(periods, period{Stop: m.Basic.Stop})
	}
	if m.Temporary != nil {
		periods = append(periods, m.Temporary.period)
	}
	for _, p := range periods {
		at := p.Stop
		if p.waiting(now) {
			at = p.Start
		}
		if !at.IsZero() && (next.IsZero() || at.Before(next)) {
			next = at
		}
	}
	return next
}

// terms returns what the core is to serve now.
func (m *memory) terms(now time.Time) (terms iwf.Terms, err error) {
	limit := *cmp.Or(m.Temporary, &temporary{})
	longer, further := max(limit.IntervalFactor, 1), max(limit.DistanceFactor, 1)
	if m.Basic != nil {
		terms.MinInterval = time.Duration(float64(m.Basic.MinInterval.Duration()) * longer)
	}
	terms.MinInterval, terms.Paused = max(terms.MinInterval, limit.MinInterval), m.Disabled
	for _, t := range m.Triggers {
		if m.periodOf(t).waiting(now) {
			continue
		}
		switch value := float64(t.Value); t.Kind {
		case iwf.KindInterval:
			t.Value = uint32(min(math.Ceil(value*longer), maxValue))
		case iwf.KindDistance:
			t.Value = uint32(min(max(math.Ceil(value*further), limit.Distance), maxValue))
		}
		terms.Criteria = append(terms.Criteria, t.Criterion)
		terms.Details |= m.inherit(t.Reply).details()
	}
	terms.Note, err = encodeNote(*m)
	return terms, err
}

// pair is a requester and an MC user or a group, who have one memory between them.
type pair struct {
	requester idmap.ISSI
	target    string
}

// recall returns the memory as it is now.
func (s *Service) recall(p pair) (memory, error) {
	// In this order a trigger that is being taken out of the store is in one or the other.
	spent, w := s.agenda.spent(p), watcher(p.requester)
	for _, subscription := range s.gateway.SubscriptionsOf(p.target) {
		if subscription.Watcher == w {
			m, err := decodeNote[memory](subscription.Note)
			m.expire(time.Now(), spent)
			return m, err
		}
	}
	return memory{}, nil
}

// amend changes the memory, and returns once that is stored. If change fails, nothing has changed.
// unserved has the IDs of the triggers that the user's source cannot serve.
func (s *Service) amend(ctx context.Context, p pair, change func(*memory) error) (unserved []string, err error) {
	var m memory
	var refused error
	spent, now := s.agenda.spent(p), time.Now()
	outcome, err := s.gateway.Amend(ctx, []string{p.target}, watcher(p.requester), func(old iwf.Terms) iwf.Terms {
		var unreadable error
		m, unreadable = decodeNote[memory](old.Note)
		if unreadable != nil {
			s.log.ErrorContext(ctx, "starting a subscription afresh", "requester", p.requester, "target", p.target, "error", unreadable)
		}
		m.expire(now, spent)
		refused = change(&m)
		if refused == nil && len(m.Triggers) > maxTriggers {
			refused = failure(lip.ResultInsufficientResource)
		}
		terms, err := m.terms(now)
		refused = cmp.Or(refused, err)
		if refused != nil {
			return old
		}
		return terms
	})
	err = cmp.Or(refused, err)
	if err == nil {
		s.agenda.settle(p, spent, m.nextChange(now))
	}
	return outcome.Unserved, err
}

// forget takes triggers out of the memory.
func (s *Service) forget(ctx context.Context, p pair, unwanted func(trigger) bool) (dropped bool, err error) {
	_, err = s.amend(ctx, p, func(m *memory) error {
		dropped = m.drop(unwanted)
		return nil
	})
	return dropped, err
}

func (q *request) pair() pair { return pair{q.from, q.user.MCID} }
