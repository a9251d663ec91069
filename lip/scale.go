package lip

import (
	"math"
	"sort"
	"strconv"
	"time"
)

// scale holds the rising values of the codes from 0 on. The code after its last means unknown.
type scale []float64

func tabulate(codes int, value func(code float64) float64) scale {
	s := make(scale, codes)
	for k := range s {
		s[k] = value(float64(k))
	}
	return s
}

// stretch is a run of codes, up to and including last, that each add step to the one before.
type stretch struct {
	last int
	step float64
}

func stepped(first float64, stretches ...stretch) scale {
	s := scale{first}
	for _, run := range stretches {
		for len(s) <= run.last {
			s = append(s, s[len(s)-1]+run.step)
		}
	}
	return s
}

func (s scale) at(code int) (v float64, known bool) {
	if code < 0 || code >= len(s) {
		return 0, false
	}
	return s[code], true
}

func (s scale) duration(code int) time.Duration {
	seconds, _ := s.at(code)
	return time.Duration(seconds) * time.Second
}

// above returns the first code whose value is v or more, or else the code for unknown.
func (s scale) above(v float64) int { return sort.SearchFloat64s(s, v) }

// atLeast is above for a scale with no code for unknown: it stops at the last.
func (s scale) atLeast(v float64) int { return min(s.above(v), len(s)-1) }

// below returns the last code whose value is v or less. If there is none it returns the first, and false.
func (s scale) below(v float64) (code int, ok bool) {
	code = sort.Search(len(s), func(k int) bool { return s[k] > v })
	return max(code-1, 0), code > 0
}

func (s scale) nearest(v float64) int {
	code := s.atLeast(v)
	if code > 0 && v-s[code-1] < s[code]-v {
		code--
	}
	return code
}

func (s scale) text(code int, prefix, unit string) string {
	v, known := s.at(code)
	if !known {
		return "not known"
	}
	return prefix + strconv.FormatFloat(math.Round(v*10)/10, 'f', -1, 64) + unit
}
