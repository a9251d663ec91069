package idmap

import (
	"context"
	"fmt"
)

// Imported counts the rows of an import by what they did, or would do.
type Imported struct {
	Created, Updated, Unchanged int
}

// RowError is what is wrong with one row of an import.
type RowError struct {
	// Row is an index into the rows.
	Row int
	// Other is the earlier row that this one clashes with, or -1.
	Other int
	// Err is a *FieldError or a *ClashError.
	Err error
}

// ImportError lists every bad row of an import, in order.
type ImportError struct {
	Rows []RowError
}

func (e *ImportError) Error() string {
	return fmt.Sprintf("nothing imported: %d bad rows, first at index %d: %v", len(e.Rows), e.Rows[0].Row, e.Rows[0].Err)
}

// Import creates or replaces the single mapping of each row's MC service ID: all of
// them, or none and an *ImportError. Only the result must be one-to-one, so rows may
// swap ISSIs. A row that repeats another exactly counts as unchanged. A dry run
// makes the same checks and stores nothing.
func (d *Directory) Import(ctx context.Context, rows []Mapping, dryRun bool) (Imported, error) {
	return d.Sync(ctx, rows, dryRun, nil)
}

// Sync is Import that also removes, in the same step, every single mapping that is in no row. Rows may take the
// leavers' ISSIs. If the rows are good, approve is given the leavers in order of ISSI, and the number of single
// mappings with them. Its error ends the Sync. It is called again if another node wrote meanwhile.
// With a nil approve, nothing is removed.
func (d *Directory) Sync(ctx context.Context, rows []Mapping, dryRun bool, approve func(leavers []Mapping, of int) error) (Imported, error) {
	var counts Imported
	err := d.write(ctx, func(t *table) (changes []Record, err error) {
		next := t.without(rows)
		var leavers []Mapping
		if approve != nil {
			for p := range next.singles.from(0) {
				leavers = append(leavers, p.mapping())
			}
			next = &table{rules: t.rules, edition: next.edition}
		}
		changes, counts, err = t.checkImport(next, rows)
		if err == nil && approve != nil {
			err = approve(leavers, t.count)
		}
		if err != nil || dryRun {
			return nil, err
		}
		for _, m := range leavers {
			changes = append(changes, Record{Key: m.MCID})
		}
		if len(changes) == 0 && len(rows) > 0 {
			// The rows may show from an attempt that failed, and that a failover would still undo.
			// Storing one again makes all before it durable.
			m, _ := rows[0].normal()
			changes = []Record{mappingRecord(m)}
		}
		return changes, nil
	})
	if err != nil {
		return Imported{}, err
	}
	return counts, nil
}

// without returns a draft that lacks the single mappings of the rows' users.
func (t *table) without(rows []Mapping) *table {
	next := t.draft()
	for _, m := range rows {
		if id, err := Normalize(m.MCID); err == nil {
			next.remove(id)
		}
	}
	return next
}

// checkImport puts the rows into next, which holds what of t stays.
func (t *table) checkImport(next *table, rows []Mapping) (changes []Record, counts Imported, err error) {
	var bad []RowError
	var rowOf index[int32]
	for i, m := range rows {
		m, err := m.normal()
		if err != nil {
			bad = append(bad, RowError{Row: i, Other: -1, Err: err})
			continue
		}
		if clash := next.clash(m); clash != nil {
			if clash.With == m {
				counts.Unchanged++
				continue
			}
			other := -1
			if found := rowOf.find(issiKey(clash.With.ISSI)); len(found) > 0 {
				other = int(found[0].value)
			}
			bad = append(bad, RowError{Row: i, Other: other, Err: clash})
			continue
		}
		record := mappingRecord(m)
		if err := next.put(record, nil); err != nil {
			return nil, counts, err
		}
		rowOf.add(0, issiKey(m.ISSI), int32(i))
		switch old, existed := t.singleByID(m.MCID); {
		case old == m:
			counts.Unchanged++
			continue
		case existed:
			counts.Updated++
		default:
			counts.Created++
		}
		changes = append(changes, record)
	}
	if bad != nil {
		return nil, counts, &ImportError{bad}
	}
	return changes, counts, nil
}
