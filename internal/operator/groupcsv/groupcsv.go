// Package groupcsv reads and writes groups and functional aliases as CSV, with a row for
// each member. Package mapcsv does the part that concerns what spreadsheets save and run.
package groupcsv

import (
	"cmp"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/mapcsv"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/textfile"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

const (
	// MaxSize is the bytes of a file.
	MaxSize = 64 << 20
	// maxProblems is the bad rows after which reading stops.
	maxProblems = 1000
)

type column uint8

// The columns, in the order in which they are written.
const (
	columnID column = iota
	columnKind
	columnGSSI
	columnName
	columnMember
	columns
)

var (
	headings = [columns]string{"group_id", "kind", "gssi", "name", "member"}
	// spellings are the headings that are read, without case, spaces and signs.
	spellings = map[string]column{
		"groupid": columnID, "group": columnID, "mcgroupid": columnID, "mcpttgroupid": columnID, "id": columnID,
		"alias": columnID, "functionalalias": columnID,
		"kind": columnKind, "type": columnKind, "gssi": columnGSSI, "name": columnName, "groupname": columnName,
		"member": columnMember, "members": columnMember,
	}
)

func spelling(cell string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, cell)
}

// Kind returns "group" or "alias".
func Kind(g iwf.Group) string {
	if g.Alias {
		return "alias"
	}
	return "group"
}

// ParseKind is the inverse of Kind. No text is a group.
func ParseKind(text string) (alias bool, err error) {
	switch spelling(text) {
	case "", "group":
		return false, nil
	case "alias", "functionalalias":
		return true, nil
	}
	return false, &idmap.FieldError{Field: "kind", Reason: fmt.Sprintf("%.40q is neither group nor alias", text)}
}

// File is what a file says. Clashes between its groups are the gateway's to find.
type File struct {
	// Groups has each that a good row names, and Lines the first such row of each.
	Groups []iwf.Group
	Lines  []int
	// Problems has an entry for each bad row, in order.
	Problems []mapcsv.Problem
	// Warnings say what was ignored or guessed.
	Warnings []string

	// at has the place in a row of each column, counted from 1, or 0.
	at [columns]int
	// aliases is set if the heading of the IDs says that they are those of aliases.
	aliases bool
	home    mapcsv.Network
	index   map[string]int
	// said is what the rows so far have said of each group.
	said [][columns]string
}

// Over returns the groups, each with the fields that the file has no column for as they are stored.
func (f *File) Over(stored func(id string) (iwf.Group, bool)) []iwf.Group {
	groups := slices.Clone(f.Groups)
	for i := range groups {
		g := &groups[i]
		old, _ := stored(g.ID)
		if f.at[columnKind] == 0 {
			g.Alias = old.Alias || f.aliases
		}
		if f.at[columnGSSI] == 0 {
			g.GSSI = old.GSSI
		}
		if f.at[columnName] == 0 {
			g.Name = old.Name
		}
	}
	return groups
}

func isHeader(cells []string) bool {
	names := func(want column) bool {
		return slices.ContainsFunc(cells, func(cell string) bool {
			c, known := spellings[spelling(cell)]
			return known && c == want
		})
	}
	return names(columnID) && names(columnMember)
}

// Read reads a whole file. The error is for one that cannot be read at all: bad rows are in Problems.
// A number may be written with the MCC and MNC of home.
func Read(data []byte, home mapcsv.Network) (*File, error) {
	table, err := mapcsv.OpenTable(data, "", isHeader)
	if errors.Is(err, mapcsv.ErrNoHeader) {
		err = errors.New("no header: a row near the top must name the columns group_id and member, and any of kind, gssi and name")
	}
	if err != nil {
		return nil, err
	}
	f := &File{Warnings: table.Warnings, home: home, index: map[string]int{}}
	if err := f.readHeader(table.Header); err != nil {
		return nil, err
	}
	above := ""
	for row := range table.Rows() {
		if len(f.Problems) == maxProblems {
			f.Problems = append(f.Problems, mapcsv.Problem{Line: row.Line, Message: fmt.Sprintf("this row and the rest were not read, after %d bad ones", maxProblems)})
			break
		}
		cells, err := f.pick(row, table.Header)
		switch {
		case err != nil:
		case cells == [columns]string{}:
			continue
		case cells == [columns]string{columnMember: cells[columnMember]}:
			cells[columnID] = above // as merged cells are saved
			err = f.add(cells, row.Line)
		default:
			above = cells[columnID]
			err = f.add(cells, row.Line)
		}
		if err != nil {
			f.Problems = append(f.Problems, mapcsv.Problem{Line: row.Line, Message: err.Error()})
		}
	}
	f.warnOfCodePage(data)
	return f, nil
}

func (f *File) readHeader(header []string) error {
	for i, cell := range header {
		switch c, known := spellings[spelling(cell)]; {
		case cell == "":
		case !known:
			f.Warnings = append(f.Warnings, fmt.Sprintf("the column %.40q is not known, and was ignored", cell))
		case f.at[c] != 0:
			return fmt.Errorf("the header has two %s columns: %.40q and %.40q", headings[c], header[f.at[c]-1], cell)
		default:
			f.at[c] = i + 1
			f.aliases = f.aliases || strings.HasSuffix(spelling(cell), "alias")
		}
	}
	return nil
}

// pick returns the cells of the known columns.
func (f *File) pick(row mapcsv.Row, header []string) (cells [columns]string, err error) {
	filled := func(cell string) bool { return cell != "" }
	switch {
	case row.Err != nil:
		return cells, row.Err
	case slices.ContainsFunc(row.Cells[min(len(header), len(row.Cells)):], filled):
		return cells, fmt.Errorf("%d cells under %d headings: give each member a row, or put quotes round a list", len(row.Cells), len(header))
	}
	for c, place := range f.at {
		if place > 0 && place <= len(row.Cells) {
			cells[c] = strings.Clone(row.Cells[place-1])
		}
	}
	return cells, nil
}

func (f *File) add(cells [columns]string, line int) error {
	if cells[columnID] == "" {
		return errors.New("group_id: the cell is empty")
	}
	id, err := idmap.Normalize(cells[columnID])
	if err != nil {
		return about(columnID, err)
	}
	alias, errKind := ParseKind(cells[columnKind])
	var gssi idmap.ISSI
	var errGSSI error
	if cells[columnGSSI] != "" {
		gssi, errGSSI = f.home.ParseISSI(cells[columnGSSI])
		cells[columnGSSI] = strconv.Itoa(int(gssi))
	}
	members, errMembers := readMembers(cells[columnMember], f.home)
	if err := cmp.Or(errKind, about(columnGSSI, errGSSI), about(columnMember, errMembers)); err != nil {
		return err
	}
	if cells[columnKind] != "" {
		cells[columnKind] = Kind(iwf.Group{Alias: alias})
	}
	i, met := f.index[id]
	if !met {
		i, f.index[id] = len(f.Groups), len(f.Groups)
		f.Groups, f.Lines, f.said = append(f.Groups, iwf.Group{ID: id}), append(f.Lines, line), append(f.said, cells)
	}
	for _, c := range []column{columnKind, columnGSSI, columnName} {
		said := &f.said[i][c]
		if *said != "" && cells[c] != "" && !slices.Equal(strings.Fields(*said), strings.Fields(cells[c])) {
			return fmt.Errorf("%s: %.40q, where an earlier row of this group has %.40q", headings[c], cells[c], *said)
		}
		*said = cmp.Or(*said, cells[c])
	}
	g := &f.Groups[i]
	g.Alias, g.GSSI, g.Name, g.Members = g.Alias || alias, cmp.Or(g.GSSI, gssi), f.said[i][columnName], append(g.Members, members...)
	return nil
}

// about puts an error down to a column.
func about(c column, err error) error {
	if invalid, ok := errors.AsType[*idmap.FieldError](err); ok {
		return fmt.Errorf("%s: %s", headings[c], invalid.Reason)
	} else if err != nil {
		return fmt.Errorf("%s: %w", headings[c], err)
	}
	return nil
}

// warnOfCodePage shows how a name came out, if the file did not say which code page it is in.
func (f *File) warnOfCodePage(data []byte) {
	i := slices.IndexFunc(f.Groups, func(g iwf.Group) bool { return utf8.RuneCountInString(g.Name) < len(g.Name) })
	if i >= 0 && textfile.Guessed(data) {
		f.Warnings = append(f.Warnings, fmt.Sprintf("the file is not UTF-8, and was read as Windows-1252: "+
			"if the name %q on line %d looks wrong, save the file as CSV UTF-8", f.Groups[i].Name, f.Lines[i]))
	}
}

// Write writes a header and the groups, in UTF-8 with commas. Each row is complete, so that a spreadsheet may sort them.
func Write(w io.Writer, groups []iwf.Group) error {
	out := csv.NewWriter(w)
	_ = out.Write(headings[:]) // the writer keeps its first error
	for _, g := range groups {
		gssi, members := "", g.Members
		if g.GSSI != 0 {
			gssi = strconv.Itoa(int(g.GSSI))
		}
		if len(members) == 0 {
			members = []string{""}
		}
		for _, member := range members {
			_ = out.Write([]string{mapcsv.Disarm(g.ID), Kind(g), gssi, mapcsv.Disarm(g.Name), mapcsv.Disarm(member)})
		}
	}
	out.Flush()
	return out.Error()
}
