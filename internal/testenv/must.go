package testenv

import "testing"

// Must ends the test if err is not nil.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Value is Must for a call that returns a value too. Go lets such a call stand only
// as the whole list of arguments, so there is no test to end, and it panics.
func Value[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}
