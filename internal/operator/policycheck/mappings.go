package policycheck

import (
	"iter"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
)

// mappings searches the single mappings and the range rules alike.
type mappings struct{ *idmap.Directory }

func (d mappings) within(issis sds.Range) bool {
	for m := range d.After(issis.First - 1) {
		if m.ISSI <= issis.Last {
			return true
		}
		break
	}
	return slices.ContainsFunc(d.Ranges(), func(r idmap.Range) bool { return r.First <= issis.Last && issis.First <= r.Last })
}

func (d mappings) match(entry string) bool {
	if !isPattern(entry) {
		_, err := d.Resolve(entry)
		return err == nil
	}
	matches := matcher(entry)
	for m := range d.After(0) {
		if matches(m.MCID) || m.MCDataID != "" && matches(m.MCDataID) || m.MCVideoID != "" && matches(m.MCVideoID) {
			return true
		}
	}
	// A rule may hold millions, so they are tried only if all but the digits fit.
	mayMatch := matcher(withoutDigits(entry))
	for _, r := range d.templates() {
		if !mayMatch(withoutDigits(expand(r, ""))) {
			continue
		}
		for issi := r.First; issi <= r.Last; issi++ {
			if matches(expand(r, strconv.Itoa(int(issi)))) {
				return true
			}
		}
	}
	return false
}

// templates returns each rule once for each service that it has a template for.
func (d mappings) templates() (all []idmap.Range) {
	for _, r := range d.Ranges() {
		for _, template := range []string{r.Template, r.MCDataTemplate, r.MCVideoTemplate} {
			if template != "" {
				all = append(all, idmap.Range{First: r.First, Last: r.Last, Template: template})
			}
		}
	}
	return all
}

func expand(r idmap.Range, issi string) string { return strings.Replace(r.Template, "{issi}", issi, 1) }

func (d mappings) issis() iter.Seq[string] {
	return func(yield func(string) bool) {
		for m := range d.After(0) {
			if !yield(strconv.Itoa(int(m.ISSI))) {
				return
			}
		}
	}
}

var digits = regexp.MustCompile(`\d+`)

// idsLike yields the single mappings' IDs, and of each rule those that entry could have meant.
func (d mappings) idsLike(entry string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for _, r := range d.templates() {
			for _, number := range append(digits.FindAllString(entry, -1), strconv.Itoa(int(r.First))) {
				id := expand(r, number)
				if _, mapped := d.ByAnyID(id); !mapped {
					continue
				}
				if !yield(id) {
					return
				}
			}
		}
		for m := range d.After(0) {
			for id := range m.IDs() {
				if !yield(id) {
					return
				}
			}
		}
	}
}
