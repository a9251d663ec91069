package admin

import (
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/tetra-iwf/tetra-iwf/idmap"
)

// maxFilter bounds the work that one list can ask for on each of a million mappings.
const maxFilter = 512

// filterTerm is a comparison, or else text to find. Either may be in double quotes.
var filterTerm = regexp.MustCompile(`(?:([A-Za-z_]+)\s*(!=|<=|>=|=|<|>)\s*)?("[^"]*"|\S+|$)`)

type predicate func(idmap.Mapping) bool

var textFields = map[string]func(idmap.Mapping) string{
	"mc_id":   func(m idmap.Mapping) string { return m.MCID },
	"home":    func(m idmap.Mapping) string { return string(m.Home) },
	"profile": func(m idmap.Mapping) string { return m.Profile },
	"name":    func(m idmap.Mapping) string { return m.Name },
	"talker":  func(m idmap.Mapping) string { return sharingNames[m.Talker] },

	"mcdata_id":  func(m idmap.Mapping) string { return m.MCDataID },
	"mcvideo_id": func(m idmap.Mapping) string { return m.MCVideoID },
}

func parseFilter(filter string) (predicate, error) {
	if len(filter) > maxFilter {
		return nil, invalid("filter", "is longer than %d bytes", maxFilter)
	}
	var terms []predicate
	for _, part := range filterTerm.FindAllStringSubmatch(filter, -1) {
		if part[0] == "" || part[0] == "AND" {
			continue
		}
		term, err := parseTerm(strings.ToLower(part[1]), part[2], strings.Trim(part[3], `"`))
		if err != nil {
			return nil, err
		}
		terms = append(terms, term)
	}
	return func(m idmap.Mapping) bool {
		return !slices.ContainsFunc(terms, func(holds predicate) bool { return !holds(m) })
	}, nil
}

func parseTerm(field, operator, value string) (predicate, error) {
	equal := strings.Contains(operator, "=") && operator != "!="
	switch get, isText := textFields[field]; {
	case field == "":
		text := strings.ToLower(value)
		return func(m idmap.Mapping) bool {
			return slices.ContainsFunc([]string{m.MCID, m.MCDataID, m.MCVideoID, m.Name, strconv.Itoa(int(m.ISSI))}, func(s string) bool {
				return strings.Contains(strings.ToLower(s), text)
			})
		}, nil
	case field == "issi":
		issi, err := idmap.ParseISSI(value)
		below, above := strings.ContainsAny(operator, "<!"), strings.ContainsAny(operator, ">!")
		return func(m idmap.Mapping) bool {
			return equal && m.ISSI == issi || below && m.ISSI < issi || above && m.ISSI > issi
		}, asField("filter", err)
	case !isText:
		return nil, invalid("filter", "%.40q is not mc_id, mcdata_id, mcvideo_id, issi, home, profile, name or talker", field)
	case operator != "=" && operator != "!=":
		return nil, invalid("filter", "%s takes = or !=", field)
	default:
		return func(m idmap.Mapping) bool { return strings.EqualFold(get(m), value) == equal }, nil
	}
}
