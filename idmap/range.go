package idmap

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
)

const placeholder = "{issi}"

// Range is a rule that maps each ISSI from First to Last. A single mapping overrides
// it both ways: the rule gives out neither that mapping's ISSI nor any of its MC service IDs.
type Range struct {
	First, Last ISSI
	// Template is the MC service ID, with {issi} once in its user part for the ISSI in decimal.
	Template string
	Home     Home
	Profile  string
	Talker   Sharing
	// MCDataTemplate and MCVideoTemplate give the IDs in those services, where they differ.
	MCDataTemplate, MCVideoTemplate string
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
	var err error
	if r.Template, err = normalTemplate("template", r.Template); err != nil {
		return Range{}, err
	}
	if r.MCDataTemplate, err = r.otherTemplate("mcdata_template", r.MCDataTemplate); err != nil {
		return Range{}, err
	}
	if r.MCVideoTemplate, err = r.otherTemplate("mcvideo_template", r.MCVideoTemplate); err != nil {
		return Range{}, err
	}
	ready := newRule(r)
	m, err := ready.mapping(r.First).normal()
	r.Home = m.Home
	return r, cmp.Or(err, ready.checkDistinct())
}

func normalTemplate(field, text string) (string, error) {
	// The stand-in is as long as the longest ISSI, and cannot end an escape.
	const standIn = "~ISSI~~N"
	id, err := Normalize(strings.Replace(text, placeholder, standIn, 1))
	user, _, hasUser := strings.Cut(id, "@")
	if err != nil || !hasUser || !strings.Contains(text, placeholder) || strings.Count(user, standIn) != 1 {
		return "", &FieldError{Field: field, Reason: fmt.Sprintf(
			"%.80q is not a SIP URI with {issi} once in its user part, such as sip:{issi}@example.org", text)}
	}
	return strings.Replace(id, standIn, placeholder, 1), nil
}

// otherTemplate returns a service's template as it is stored: empty if it is r.Template.
func (r Range) otherTemplate(field, text string) (string, error) {
	if strings.TrimSpace(text) == "" {
		return "", nil
	}
	normal, err := normalTemplate(field, text)
	if normal == r.Template {
		return "", nil
	}
	return normal, err
}

// template gives the IDs of a span of ISSIs in one service. The zero template gives none.
type template struct {
	first, last    ISSI
	prefix, suffix string
}

func (t template) id(issi ISSI) string {
	if t.first == 0 {
		return ""
	}
	var digits [8]byte
	return t.prefix + string(strconv.AppendUint(digits[:0], uint64(issi), 10)) + t.suffix
}

// issi is the inverse of id, within the span.
func (t template) issi(id string) (ISSI, bool) {
	digits, hasPrefix := strings.CutPrefix(id, t.prefix)
	digits, hasSuffix := strings.CutSuffix(digits, t.suffix)
	if t.first == 0 || !hasPrefix || !hasSuffix || digits == "" || digits[0] == '0' {
		return 0, false
	}
	n, err := strconv.ParseUint(digits, 10, 24)
	return ISSI(n), err == nil && t.first <= ISSI(n) && ISSI(n) <= t.last
}

// shared returns an ID that t gives to one ISSI and other to another.
func (t template) shared(other template) (string, bool) {
	if t.first == 0 || other.first == 0 || t.prefix == other.prefix && t.suffix == other.suffix ||
		!strings.HasPrefix(t.prefix, other.prefix) && !strings.HasPrefix(other.prefix, t.prefix) ||
		!strings.HasSuffix(t.suffix, other.suffix) && !strings.HasSuffix(other.suffix, t.suffix) {
		return "", false
	}
	// Templates such as sip:{issi}@h and sip:2{issi}@h may meet. Trying each ID is exact.
	small, large := t, other
	if t.last-t.first > other.last-other.first {
		small, large = other, t
	}
	for issi := small.first; issi <= small.last; issi++ {
		id := small.id(issi)
		if _, shared := large.issi(id); shared {
			return id, true
		}
	}
	return "", false
}

// rule is a Range ready for use.
type rule struct {
	Range
	// templates are in the order of idFields.
	templates [len(idFields)]template
}

func newRule(r Range) rule {
	ready := rule{Range: r}
	for i, text := range [...]string{r.Template, r.MCDataTemplate, r.MCVideoTemplate} {
		if prefix, suffix, found := strings.Cut(text, placeholder); found {
			ready.templates[i] = template{r.First, r.Last, prefix, suffix}
		}
	}
	return ready
}

func (r *rule) id(issi ISSI) string { return r.templates[0].id(issi) }

// issi returns the ISSI that has id in any service.
func (r *rule) issi(id string) (ISSI, bool) {
	for _, t := range r.templates {
		if issi, ok := t.issi(id); ok {
			return issi, true
		}
	}
	return 0, false
}

func (r *rule) mapping(issi ISSI) Mapping {
	return Mapping{
		MCID: r.id(issi), MCDataID: r.templates[1].id(issi), MCVideoID: r.templates[2].id(issi),
		ISSI: issi, Home: r.Home, Profile: r.Profile, Talker: r.Talker,
	}
}

// checkDistinct returns a *FieldError if two of r's templates give one ID to two users.
func (r *rule) checkDistinct() error {
	for i, field := range []string{"mcdata_template", "mcvideo_template"} {
		for _, earlier := range r.templates[:i+1] {
			if id, ok := earlier.shared(r.templates[i+1]); ok {
				return &FieldError{Field: field, Reason: "would give " + id + " to two users of the range"}
			}
		}
	}
	return nil
}

// admit returns a *ClashError if r and next share an ISSI or an MC service ID.
func (r *rule) admit(next *rule) error {
	if r.First <= next.Last && next.First <= r.Last {
		return &ClashError{Field: "issi", With: r.mapping(max(r.First, next.First)), Rule: new(r.Range)}
	}
	for i, wanted := range next.templates {
		for _, held := range r.templates {
			if id, ok := held.shared(wanted); ok {
				issi, _ := held.issi(id)
				clash := idClash(idFields[i], id, r.mapping(issi))
				clash.Rule = new(r.Range)
				return clash
			}
		}
	}
	return nil
}
