// Package mapcsv reads and writes mappings as CSV. It reads what spreadsheets
// save in any locale, workbooks too, and writes nothing that one would run as a formula.
package mapcsv

import (
	"errors"
	"fmt"
	"net/netip"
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

	MCDataID  Column = "mcdata_id"
	MCVideoID Column = "mcvideo_id"
)

// A field ties a column to its part of a mapping.
type field struct {
	column Column
	// sparse columns are written only if some mapping has a value for them.
	sparse bool
	format func(idmap.Mapping) string
	// parse is nil for the ISSI, which depends on the home network.
	parse func(m *idmap.Mapping, cell string) error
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
	},
	{
		column: Profile,
		format: func(m idmap.Mapping) string { return m.Profile },
		parse: func(m *idmap.Mapping, cell string) error {
			m.Profile = strings.Clone(strings.ToLower(cell))
			return nil
		},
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
	{
		column: MCDataID,
		sparse: true,
		format: func(m idmap.Mapping) string { return m.MCDataID },
		parse:  func(m *idmap.Mapping, cell string) (err error) { m.MCDataID, err = optionalID(cell); return err },
	},
	{
		column: MCVideoID,
		sparse: true,
		format: func(m idmap.Mapping) string { return m.MCVideoID },
		parse:  func(m *idmap.Mapping, cell string) (err error) { m.MCVideoID, err = optionalID(cell); return err },
	},
}

func optionalID(cell string) (string, error) {
	if cell == "" {
		return "", nil
	}
	return idmap.Normalize(strings.Clone(cell))
}

var (
	errEmpty     = errors.New("the cell is empty")
	sharingNames = map[idmap.Sharing]string{idmap.SharingOn: "on", idmap.SharingOff: "off"}
	aliases      = map[string]Column{"mcid": MCID, "mcserviceid": MCID, "mcpttid": MCID, "ipaddress": Address, "mcdataid": MCDataID, "mcvideoid": MCVideoID}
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
