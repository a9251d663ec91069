package idmap

import (
	"fmt"
	"strconv"
	"strings"
)

const placeholder = "{issi}"

// Range is a rule that maps each ISSI from First to Last. A single mapping overrides
// it both ways: the rule gives out neither that mapping's ISSI nor its MC service ID.
type Range struct {
	First, Last ISSI
	// Template is the MC service ID, with {issi} once in its user part for the ISSI in decimal.
	Template string
	Home     Home
	Profile  string
	Talker   Sharing
}

func (r Range) String() string { return fmt.Sprintf("%d-%d to %s", r.First, r.Last, r.Template) }

// Validate returns a *FieldError if a Directory would refuse r on its own account.
func (r Range) Validate() error {
	_, err := r.normal()
	return err
}

func (r Range) normal() (Range, error) {
	if err := checkISSI("first", r.First); err != nil {
		return Range{}, err
	}
	if err := checkISSI("last", r.Last); err != nil {
		return Range{}, err
	}
	if r.Last < r.First {
		return Range{}, &FieldError{Field: "last", Reason: fmt.Sprintf("%d is below the first ISSI, %d", r.Last, r.First)}
	}
	// The stand-in is as long as the longest ISSI, and cannot end an escape.
	const standIn = "~ISSI~~N"
	id, err := Normalize(strings.Replace(r.Template, placeholder, standIn, 1))
	user, _, hasUser := strings.Cut(id, "@")
	if err != nil || !hasUser || !strings.Contains(r.Template, placeholder) || strings.Count(user, standIn) != 1 {
		return Range{}, &FieldError{Field: "template", Reason: fmt.Sprintf(
			"%.80q is not a SIP URI with {issi} once in its user part, such as sip:{issi}@example.org", r.Template)}
	}
	m, err := Mapping{MCID: id, ISSI: r.First, Home: r.Home, Profile: r.Profile, Talker: r.Talker}.normal()
	r.Template, r.Home = strings.Replace(id, standIn, placeholder, 1), m.Home
	return r, err
}

// rule is a Range ready for use.
type rule struct {
	Range
	prefix, suffix string
}

func newRule(r Range) rule {
	prefix, suffix, _ := strings.Cut(r.Template, placeholder)
	return rule{r, prefix, suffix}
}

func (r *rule) id(issi ISSI) string {
	var digits [8]byte
	return r.prefix + string(strconv.AppendUint(digits[:0], uint64(issi), 10)) + r.suffix
}

// issi is the inverse of id, within the range.
func (r *rule) issi(id string) (ISSI, bool) {
	digits, hasPrefix := strings.CutPrefix(id, r.prefix)
	digits, hasSuffix := strings.CutSuffix(digits, r.suffix)
	if !hasPrefix || !hasSuffix || digits == "" || digits[0] == '0' {
		return 0, false
	}
	n, err := strconv.ParseUint(digits, 10, 24)
	return ISSI(n), err == nil && r.First <= ISSI(n) && ISSI(n) <= r.Last
}

func (r *rule) mapping(id string, issi ISSI) Mapping {
	return Mapping{MCID: id, ISSI: issi, Home: r.Home, Profile: r.Profile, Talker: r.Talker}
}

// admit returns a *ClashError if r and next share an ISSI or an MC service ID.
func (r *rule) admit(next *rule) error {
	clash := func(field string, issi ISSI) error {
		return &ClashError{Field: field, With: r.mapping(r.id(issi), issi), Rule: new(r.Range)}
	}
	if r.First <= next.Last && next.First <= r.Last {
		return clash("issi", max(r.First, next.First))
	}
	if r.Template == next.Template ||
		!strings.HasPrefix(r.prefix, next.prefix) && !strings.HasPrefix(next.prefix, r.prefix) ||
		!strings.HasSuffix(r.suffix, next.suffix) && !strings.HasSuffix(next.suffix, r.suffix) {
		return nil
	}
	// Templates such as sip:{issi}@h and sip:2{issi}@h may meet. Trying each ID is exact.
	small, large := r, next
	if r.Last-r.First > next.Last-next.First {
		small, large = next, r
	}
	for issi := small.First; issi <= small.Last; issi++ {
		id := small.id(issi)
		if _, shared := large.issi(id); shared {
			own, _ := r.issi(id)
			return clash("mc_id", own)
		}
	}
	return nil
}
