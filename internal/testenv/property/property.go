// Package property runs property tests from a fixed seed, so that a commit passes or fails the same way each time.
// -rapid.seed=N picks another seed, and -rapid.seed=0 a random one.
package property

import (
	"flag"
	"testing"

	"pgregory.net/rapid"
)

func init() {
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
}

// Check is rapid.Check.
func Check(t *testing.T, holds func(*rapid.T)) {
	t.Helper()
	rapid.Check(t, holds)
}
