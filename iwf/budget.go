package iwf

import "sync/atomic"

// pollingShare is the part of a budget that polling may fill. The rest is
// kept for requests and provisioning, which would otherwise starve it.
const pollingShare = 0.8

// Budget is the air time of one bearer, as polling sees it. The gateway books
// each polled target on it, and stretches all their periods by one factor when
// they do not fit.
type Budget struct {
	rate float64
	// booked is in millionths of a poll per second.
	booked atomic.Int64
}

// NewBudget returns the budget of a bearer that sends rate messages a second.
func NewBudget(rate float64) *Budget { return &Budget{rate: rate} }

// Demand returns the polls per second that watchers' periods call for.
func (b *Budget) Demand() float64 { return float64(b.booked.Load()) / 1e6 }

// Stretch returns the factor on every polling period: 1 while polling fits.
func (b *Budget) Stretch() float64 {
	if b == nil || b.rate <= 0 {
		return 1
	}
	return max(1, b.Demand()/(b.rate*pollingShare))
}
