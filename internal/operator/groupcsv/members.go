package groupcsv

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"unicode"

	"github.com/tetra-iwf/tetra-iwf/internal/operator/mapcsv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

var (
	// dash is that of a range, as people and word processors write it.
	dash = regexp.MustCompile(`(^|[\s,;|])(\d+)[ \x{a0}]*(?:[-–—]|\.\.)[ \x{a0}]*(\d)`)
	// A comma or a semicolon may be part of a URI, so it ends an entry only before another.
	separator = regexp.MustCompile(`(?i)[,;|]+(sips?:|tel:|[\d-]+(?:[,;|]|$)|$)`)
	// userPart is that of a SIP URI, in which nothing ends an entry.
	userPart = regexp.MustCompile(`(?i)^sips?:[^@]*@`)
	// thousands could be one number, or a list of short ones.
	thousands = regexp.MustCompile(`^[1-9]\d{0,2}(?:[, \x{a0}\x{202f}][1-9]\d\d)+$`)
)

// SplitMembers returns the entries of a list, which spaces, lines, commas or semicolons keep apart.
func SplitMembers(list string) []string {
	var entries []string
	for _, word := range strings.FieldsFunc(dash.ReplaceAllString(list, "$1$2-$3"), unicode.IsSpace) {
		for word != "" {
			entry := word
			word = ""
			skip := len(userPart.FindString(entry))
			if at := separator.FindStringSubmatchIndex(entry[skip:]); at != nil {
				entry, word = entry[:skip+at[0]], entry[skip+at[2]:]
			}
			if entry != "" {
				entries = append(entries, entry)
			}
		}
	}
	return entries
}

// readMembers reads a cell. A wrong guess at a number would put a stranger in the group, so none is made.
func readMembers(cell string, home mapcsv.Network) ([]string, error) {
	if thousands.MatchString(cell) {
		return nil, fmt.Errorf("%.40q may be one ISSI or several: write one with no separator, or several with ; between them", cell)
	}
	issi, errAsOne := home.ParseISSI(cell)
	if errAsOne == nil {
		return []string{strconv.Itoa(int(issi))}, nil
	}
	entries := SplitMembers(cell)
	for i, entry := range entries {
		normal, err := iwf.NormalizeMember(entry)
		if issi, errLong := home.ParseISSI(entry); err != nil && errLong == nil {
			normal, err = strconv.Itoa(int(issi)), nil
		}
		switch {
		case len(entry) == 3 && entry[0] == '0': // the last digits of a number with separators, as in 2,000
			return nil, errAsOne
		case err != nil && len(entries) == 1 && !strings.Contains(errAsOne.Error(), "is not a number") && !strings.Contains(entry, "@"):
			return nil, errAsOne // it names what a spreadsheet has done
		case err != nil:
			return nil, err
		}
		entries[i] = normal
	}
	return entries, nil
}
