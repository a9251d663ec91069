package iwf

import (
	"cmp"
	"fmt"
	"time"
)

// Config is the gateway's timings and limits. A zero field takes its default.
type Config struct {
	// AnswerTimeout is the wait for a target's answer, from when the command left. Default 5 s.
	AnswerTimeout time.Duration `yaml:"answer_timeout"`
	// Attempts is how often a silent target is asked for its position. Default 3.
	Attempts int `yaml:"attempts"`
	// MaxAge is the oldest fix that serves a request without refresh. By default the target is always asked.
	MaxAge time.Duration `yaml:"max_age"`
	// PollFloor is the shortest polling period. Default 2 s.
	PollFloor time.Duration `yaml:"poll_floor"`
	// SampleInterval is the polling period for distances and areas that a target cannot watch itself. Default 15 s.
	SampleInterval time.Duration `yaml:"sample_interval"`
	// EmergencyHold is how long an emergency lasts after its latest report. Default 10 min.
	EmergencyHold time.Duration `yaml:"emergency_hold"`
	// ShareTalker shares the talker location of every user whose mapping does not say.
	ShareTalker bool `yaml:"share_talker"`
	// TalkerMaxAge is the oldest fix that is given as the talker's. Default 1 min.
	TalkerMaxAge time.Duration `yaml:"talker_max_age"`

	Limits Limits `yaml:"limits"`
}

// Limits bounds what the gateway takes on. A zero field takes its default.
type Limits struct {
	// TargetsPerRequest also bounds a subscription and a cancel. Default 1,000.
	TargetsPerRequest int `yaml:"targets_per_request"`
	// SubscriptionsPerTarget has the default 64.
	SubscriptionsPerTarget int `yaml:"subscriptions_per_target"`
	// SubscriptionsPerPeer counts by sink. Default 2,000,000.
	SubscriptionsPerPeer int `yaml:"subscriptions_per_peer"`
	// PendingRequests counts each target of each unanswered request. Default 100,000.
	PendingRequests int `yaml:"pending_requests"`
	// ReportsPerRadio is per second, with a burst of ten seconds' worth. More
	// are dropped, unless they report an emergency. Default 20.
	ReportsPerRadio int `yaml:"reports_per_radio"`
	// QueuePerPeer is the most that may wait for one sink, for each of positions,
	// events and emergencies. Default 100,000.
	QueuePerPeer int `yaml:"queue_per_peer"`
}

// Validate names the first key with a value that cannot be used.
func (c Config) Validate() error {
	for _, field := range []struct {
		key   string
		value int64
	}{
		{"answer_timeout", int64(c.AnswerTimeout)},
		{"attempts", int64(c.Attempts)},
		{"max_age", int64(c.MaxAge)},
		{"poll_floor", int64(c.PollFloor)},
		{"sample_interval", int64(c.SampleInterval)},
		{"emergency_hold", int64(c.EmergencyHold)},
		{"talker_max_age", int64(c.TalkerMaxAge)},
		{"limits.targets_per_request", int64(c.Limits.TargetsPerRequest)},
		{"limits.subscriptions_per_target", int64(c.Limits.SubscriptionsPerTarget)},
		{"limits.subscriptions_per_peer", int64(c.Limits.SubscriptionsPerPeer)},
		{"limits.pending_requests", int64(c.Limits.PendingRequests)},
		{"limits.reports_per_radio", int64(c.Limits.ReportsPerRadio)},
		{"limits.queue_per_peer", int64(c.Limits.QueuePerPeer)},
	} {
		if field.value < 0 {
			return fmt.Errorf("%s: must not be negative", field.key)
		}
	}
	return nil
}

func (c Config) withDefaults() Config {
	c.AnswerTimeout = cmp.Or(c.AnswerTimeout, 5*time.Second)
	c.Attempts = cmp.Or(c.Attempts, 3)
	c.PollFloor = cmp.Or(c.PollFloor, 2*time.Second)
	c.SampleInterval = cmp.Or(c.SampleInterval, 15*time.Second)
	c.EmergencyHold = cmp.Or(c.EmergencyHold, 10*time.Minute)
	c.TalkerMaxAge = cmp.Or(c.TalkerMaxAge, time.Minute)
	l := &c.Limits
	l.TargetsPerRequest = cmp.Or(l.TargetsPerRequest, 1000)
	l.SubscriptionsPerTarget = cmp.Or(l.SubscriptionsPerTarget, 64)
	l.SubscriptionsPerPeer = cmp.Or(l.SubscriptionsPerPeer, 2_000_000)
	l.PendingRequests = cmp.Or(l.PendingRequests, 100_000)
	l.ReportsPerRadio = cmp.Or(l.ReportsPerRadio, 20)
	l.QueuePerPeer = cmp.Or(l.QueuePerPeer, 100_000)
	return c
}

// reportGap is the least time between a target's reports, over any long while.
func (c *Config) reportGap() time.Duration {
	return time.Second / time.Duration(c.Limits.ReportsPerRadio)
}

// patience is the longest that a request waits: all attempts, and the time of one more in the queue.
func (c Config) patience() time.Duration { return time.Duration(c.Attempts+1) * c.AnswerTimeout }
