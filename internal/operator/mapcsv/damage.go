package mapcsv

import (
	"fmt"
	"regexp"
	"strings"
)

// A sign is a form of cell that can be read, but that a spreadsheet may have made of something else.
type sign struct {
	column Column
	// telling is a set of characters of which such a cell has one. It spares most cells the pattern.
	telling string
	pattern *regexp.Regexp
	what    string
}

var signs = [...]sign{
	{ISSI, "eE", scientific, "is a number that a spreadsheet has turned into scientific notation; it has all its digits, and was read"},
	{Name, "+", regexp.MustCompile(`^\d(?:[.,]\d+)?E\+\d\d$`), "is a number in scientific notation, which a spreadsheet may have made of a name"},
	{
		Name, "-/.",
		regexp.MustCompile(`^(?:(?:19|20)\d\d-\d\d-\d\d|\d\d?[/.]\d\d?[/.](?:19|20)\d\d|\d\d?(?:-|\. )(?:Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)(?:-\d+)?)(?:[ T]\d\d?:\d\d.*)?$`),
		"is a date, which a spreadsheet may have made of a name",
	},
	{Name, "#", regexp.MustCompile(`^#{3,}$|^#N/A$|^#[A-Z/0]+[!?]$`), "is a spreadsheet's mark for a cell that it cannot show or work out"},
}

// sightings has, for each of the signs, the first cell that showed it and how many did.
type sightings [len(signs)]struct {
	first string
	count int
}

func (s *sightings) look(column Column, cell string, line int) {
	for i := range signs {
		if sign := &signs[i]; sign.column == column && strings.ContainsAny(cell, sign.telling) && sign.pattern.MatchString(cell) {
			if s[i].count == 0 {
				s[i].first = fmt.Sprintf("line %d: %s: %.40q %s", line, column, cell, sign.what)
			}
			s[i].count++
		}
	}
}

func (s *sightings) warnings() (warnings []string) {
	for _, seen := range s {
		switch {
		case seen.count == 1:
			warnings = append(warnings, seen.first)
		case seen.count > 1:
			warnings = append(warnings, fmt.Sprintf("%s (cells like it: %d)", seen.first, seen.count))
		}
	}
	return warnings
}
