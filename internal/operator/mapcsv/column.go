// Package mapcsv reads and writes mappings as CSV. It reads what spreadsheets
// save in any locale, and writes nothing that one would run as a formula.
package mapcsv

import (
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/tetra-iwf/tetra-iwf/idmap"
)

// Column is a column's name in the header.
type Column string

// The columns. A file needs the first two.
const (
	MCID    Column = "mc_id"
	ISSI    Column = "issi"
	Profile Column = "profile"
	Home    Column = "home"
	Name    Column = "name"
	Talker  Column = "talker"
	Address Column = "address"
)

// A field ties a column to its part of a mapping.
type field struct {
	column Column
	// sparse columns are written only if some mapping has a value for them.
	sparse bool
	format func(idmap.Mapping) string
	parse  func(m *idmap.Mapping, cell string) error
}

var fields = []field{
	{
		column: MCID,
		format: func(m idmap.Mapping) string { return m.MCID },
		parse: func(m *idmap.Mapping, cell string) (err error) {
			if cell == "" {
				return errEmpty
			}
			m.MCID, err = idmap.Normalize(cell)
			return err
		},
	},
	{
		column: ISSI,
		format: func(m idmap.Mapping) string { return strconv.FormatUint(uint64(m.ISSI), 10) },
		parse: func(m *idmap.Mapping, cell string) (err error) {
			m.ISSI, err = parseISSI(cell)
			return err
		},
	},
	{
		column: Profile,
		format: func(m idmap.Mapping) string { return m.Profile },
		parse:  func(m *idmap.Mapping, cell string) error { m.Profile = strings.Clone(cell); return nil },
	},
	{
		column: Home,
		format: func(m idmap.Mapping) string { return string(m.Home) },
		parse: func(m *idmap.Mapping, cell string) error {
			switch idmap.Home(strings.ToLower(cell)) {
			case "", idmap.HomeTETRA:
				m.Home = idmap.HomeTETRA
			case idmap.HomeMC:
				m.Home = idmap.HomeMC
			default:
				return fmt.Errorf("%.40q is neither tetra nor mc", cell)
			}
			return nil
		},
	},
	{
		column: Name,
		format: func(m idmap.Mapping) string { return m.Name },
		parse:  func(m *idmap.Mapping, cell string) error { m.Name = strings.Clone(cell); return nil },
	},
	{
		column: Talker,
		sparse: true,
		format: func(m idmap.Mapping) string { return sharingNames[m.Talker] },
		parse: func(m *idmap.Mapping, cell string) error {
			switch strings.ToLower(cell) {
			case "", "default":
				m.Talker = idmap.SharingDefault
			case "on", "yes", "true", "1":
				m.Talker = idmap.SharingOn
			case "off", "no", "false", "0":
				m.Talker = idmap.SharingOff
			default:
				return fmt.Errorf("%.40q is not on, off or empty", cell)
			}
			return nil
		},
	},
	{
		column: Address,
		sparse: true,
		format: func(m idmap.Mapping) string {
			if !m.Address.IsValid() {
				return ""
			}
			return m.Address.String()
		},
		parse: func(m *idmap.Mapping, cell string) (err error) {
			if cell == "" {
				m.Address = netip.Addr{}
			} else if m.Address, err = netip.ParseAddr(cell); err != nil {
				return fmt.Errorf("%.60q is not an IP address", cell)
			}
			return nil
		},
	},
}

var (
	errEmpty     = errors.New("the cell is empty")
	sharingNames = map[idmap.Sharing]string{idmap.SharingOn: "on", idmap.SharingOff: "off"}
	aliases      = map[string]Column{"mcid": MCID, "mcserviceid": MCID, "mcpttid": MCID, "ipaddress": Address}
)

// fieldNamed returns the field that a header cell names, in any case and with
// any spacing, or nil.
func fieldNamed(cell string) *field {
	name := strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, cell)
	column, ok := aliases[name]
	if !ok {
		column = Column(name)
	}
	if i := slices.IndexFunc(fields, func(f field) bool { return f.column == column }); i >= 0 {
		return &fields[i]
	}
	return nil
}

var (
	asText       = regexp.MustCompile(`^(?:'|=")(\d+)"?$`)
	ambiguous    = regexp.MustCompile(`^[1-9]\d{0,2}[.,]000$`)
	grouped      = regexp.MustCompile(`^([1-9]\d{0,2}(?:(?:,\d\d)?[.,'’ \x{a0}\x{202f}]\d{3})+)(?:[.,]00?)?$`)
	zeroFraction = regexp.MustCompile(`^(\d+)[.,]0+$`)
	scientific   = regexp.MustCompile(`^(\d)(?:[.,](\d+))?[eE]\+?0?(\d)$`)
)

// parseISSI reads a whole number in the ways that spreadsheets show one.
func parseISSI(cell string) (idmap.ISSI, error) {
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
		decimals, exponent := match[2], int(match[3][0]-'0')
		if len(decimals) < exponent {
			return 0, fmt.Errorf("%.40q may have lost digits: format the column as text and save again", cell)
		}
		if strings.Trim(decimals[exponent:], "0") == "" {
			return idmap.ParseISSI(match[1] + decimals[:exponent])
		}
	}
	for _, form := range []*regexp.Regexp{zeroFraction, grouped, asText} {
		if match := form.FindStringSubmatch(cell); match != nil {
			return idmap.ParseISSI(strings.Map(keepDigit, match[1]))
		}
	}
	return 0, err
}

func keepDigit(r rune) rune {
	if r < '0' || r > '9' {
		return -1
	}
	return r
}
