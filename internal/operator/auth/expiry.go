package auth

import (
	"fmt"
	"strings"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// expiryNotice is how long before a token's end the warnings begin.
const expiryNotice = 14 * 24 * time.Hour

// Expiry is the moment from which a token is refused. The zero Expiry is never.
type Expiry struct{ at time.Time }

// UnmarshalText reads a date, or a date and time, in UTC unless it has a zone.
func (e *Expiry) UnmarshalText(text []byte) error {
	for _, layout := range []string{time.DateOnly, time.RFC3339, "2006-01-02T15:04Z07:00", "2006-01-02T15:04:05", "2006-01-02T15:04"} {
		at, err := time.Parse(layout, strings.ToUpper(strings.Replace(string(text), " ", "T", 1)))
		if err == nil && !at.IsZero() {
			e.at = at
			return nil
		}
	}
	return fmt.Errorf("%.60q is not a date or a time, such as 2031-06-30 or 2031-06-30T18:00:00+02:00", text)
}

func isPast(expiry time.Time) bool { return !expiry.IsZero() && !time.Now().Before(expiry) }

func errExpired(at time.Time) error {
	return status.Errorf(codes.Unauthenticated, "the token expired at %s", at.UTC().Format(time.RFC3339))
}

// Expiring names the tokens that have expired, or soon will. Each error starts with its key.
func (c Config) Expiring() (warnings []error) {
	for i, u := range c.Users {
		left, verb := time.Until(u.Expires.at), "expires"
		if u.Expires.at.IsZero() || left > expiryNotice {
			continue
		}
		if left <= 0 {
			verb = "expired"
		}
		warnings = append(warnings, fmt.Errorf("users[%d].expires: the token of %s %s at %s", i, u.Name, verb, u.Expires.at.UTC().Format(time.RFC3339)))
	}
	return warnings
}
