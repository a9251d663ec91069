package mapcsv

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/tetra-iwf/tetra-iwf/idmap"
)

var (
	asText       = regexp.MustCompile(`^(?:'|=")(\d+)"?$`)
	ambiguous    = regexp.MustCompile(`^[1-9]\d{0,2}[.,]000$`)
	grouped      = regexp.MustCompile(`^([1-9]\d{0,2}(?:(?:,\d\d)?[.,'’ \x{a0}\x{202f}]\d{3})+)(?:[.,]00?)?$`)
	zeroFraction = regexp.MustCompile(`^(\d+)(?:[.,]0+)?$`)
	scientific   = regexp.MustCompile(`^(\d)(?:[.,](\d+))?[eE]\+?0?(\d\d?)$`)
)

// ParseISSI reads a whole number in the ways that spreadsheets show one, or the ITSI of a radio of n.
func (n Network) ParseISSI(cell string) (idmap.ISSI, error) {
	issi, err := idmap.ParseISSI(cell)
	switch {
	case err == nil:
		return issi, nil
	case cell == "":
		return 0, errEmpty
	case ambiguous.MatchString(cell):
		whole := cell[:len(cell)-len(".000")]
		return 0, fmt.Errorf("%q may mean %s or %s000: write it with no separator", cell, whole, whole)
	}
	if match := scientific.FindStringSubmatch(cell); match != nil {
		decimals := match[2]
		exponent, _ := strconv.Atoi(match[3]) // it is one or two digits
		if len(decimals) < exponent {
			return 0, fmt.Errorf("%.40q is a number that a spreadsheet has shortened, and may have lost digits"+saveAsText, cell)
		}
		if strings.Trim(decimals[exponent:], "0") == "" {
			return n.fromDigits(cell, match[1]+decimals[:exponent])
		}
	}
	for _, form := range []*regexp.Regexp{zeroFraction, grouped, asText} {
		if match := form.FindStringSubmatch(cell); match != nil {
			return n.fromDigits(cell, strings.Map(keepDigit, match[1]))
		}
	}
	if match := separated.FindStringSubmatch(strings.Trim(cell, `'="`)); match != nil {
		return n.fromParts(cell, match[1], match[2], match[3])
	}
	for _, form := range misfits {
		if form.pattern.MatchString(cell) {
			return 0, fmt.Errorf("%.40q %s", cell, form.cause)
		}
	}
	return 0, err
}

const saveAsText = ": format the column as text, enter the ISSIs again, and save"

// misfits are cells that hold no ISSI, for a cause that can be named.
var misfits = []struct {
	pattern *regexp.Regexp
	cause   string
}{
	{
		// A year first or last, a month's name, or a time of day.
		regexp.MustCompile(`^(?:(?:19|20)\d\d[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:19|20)?\d\d|\d\d?[-. ]+\pL{3,4}\.?(?:[- ]\d{2,4})?|\d+:\d\d:\d\d)(?:[ T]\d\d?:\d\d.*)?$`),
		"is a date or a time, which a spreadsheet may have made of a number" + saveAsText,
	},
	{regexp.MustCompile(`^\d(?:[.,]\d+)?[eE]\+?\d+$`), "is a number that a spreadsheet has shortened" + saveAsText},
	{regexp.MustCompile(`^#+$|^#[\pL/0]+[!?]?$`), "is a spreadsheet's mark for a cell that it cannot show or work out: mend that cell, and save"},
}

func keepDigit(r rune) rune {
	if r < '0' || r > '9' {
		return -1
	}
	return r
}
