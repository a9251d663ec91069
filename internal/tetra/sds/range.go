package sds

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/tetra-iwf/tetra-iwf/idmap"
)

// Range is the ISSIs from First to Last.
type Range struct{ First, Last idmap.ISSI }

// ParseRange reads "2000-2999", or a single ISSI.
func ParseRange(s string) (Range, error) {
	first, last, both := strings.Cut(s, "-")
	if !both {
		last = first
	}
	a, errFirst := strconv.ParseUint(strings.TrimSpace(first), 10, 24)
	b, errLast := strconv.ParseUint(strings.TrimSpace(last), 10, 24)
	if errFirst != nil || errLast != nil || a == 0 || a > b {
		return Range{}, fmt.Errorf("%q is not an ISSI, or a range of them such as 2000-2999, within 1-%d", s, MaxISSI)
	}
	return Range{idmap.ISSI(a), idmap.ISSI(b)}, nil
}

// Ranges is a set of ISSIs.
type Ranges []Range

// Contains reports whether issi is in the set.
func (rs Ranges) Contains(issi idmap.ISSI) bool {
	return slices.ContainsFunc(rs, func(r Range) bool { return r.First <= issi && issi <= r.Last })
}
