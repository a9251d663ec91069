package iwf

import "time"

// longestRestriction ends one that has no end, in case its lifting is lost.
// It is the longest validity that LIP can name.
const longestRestriction = 70 * time.Minute

// restraint is a Restriction with its end.
type restraint struct {
	Restriction
	ends instant
}

func restrain(r Restriction, now instant) restraint {
	if r == (Restriction{}) {
		return restraint{}
	}
	return restraint{r, now + shorter(r.For, longestRestriction)}
}

func (r *restraint) slow(period time.Duration, now instant) time.Duration {
	if r == nil || r.ends <= now {
		return period
	}
	return max(r.MinInterval, time.Duration(float64(period)*max(r.Factor, 1)))
}

// Restrict takes the network's temporary control. While it lasts this node polls
// less, and does not hold radios to their intervals. Emergencies are exempt.
func (g *Gateway) Restrict(r Restriction) {
	g.restriction.Store(new(restrain(r, g.now())))
	g.log.Info("temporary control from the network", "min_interval", r.MinInterval, "factor", r.Factor, "for", r.For)
}
