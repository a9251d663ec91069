package mapcsv

import (
	"encoding/csv"
	"io"
	"slices"

	"github.com/tetra-iwf/tetra-iwf/idmap"
)

// Write writes a header and the mappings, in UTF-8 with commas. The talker, address
// and other services' columns are left out if no mapping uses them.
func Write(w io.Writer, mappings []idmap.Mapping) error {
	var used []field
	var row []string
	for _, f := range fields {
		if !f.sparse || slices.ContainsFunc(mappings, func(m idmap.Mapping) bool { return f.format(m) != "" }) {
			used = append(used, f)
			row = append(row, string(f.column))
		}
	}
	out := csv.NewWriter(w)
	if err := out.Write(row); err != nil {
		return err
	}
	for _, m := range mappings {
		for i, f := range used {
			row[i] = Disarm(f.format(m))
		}
		if err := out.Write(row); err != nil {
			return err
		}
	}
	out.Flush()
	return out.Error()
}
