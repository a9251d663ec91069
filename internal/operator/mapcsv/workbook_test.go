package mapcsv

import (
	"bytes"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
)

// The workbooks in testdata are as LibreOffice 7.4, openpyxl 3.0 and XlsxWriter 3.0 saved them.
// LibreOffice was given text, and made numbers, dates and formulas of it by itself.
func workbook(t *testing.T, name string) []byte {
	file, err := os.Open("testdata/" + name + ".xlsx")
	testenv.Must(t, err)
	defer file.Close()
	return testenv.Value(Load(file))
}

var home = Network{262, 1001}

func TestWorkbooksOfOtherProgramsReadAlike(t *testing.T) {
	want := []idmap.Mapping{
		{MCID: "sip:engine-7@tetra.example.org", ISSI: 2001, Profile: "lip", Name: "Löschzug, 7 & <8>", Talker: idmap.SharingOn},
		{MCID: "sip:medic-3@tetra.example.org", ISSI: 2002, Name: "Medic 3", Talker: idmap.SharingOff},
		{MCID: "sip:ladder-1@tetra.example.org", ISSI: 2003, Name: "消防車"},
		{MCID: "sip:boat@tetra.example.org", ISSI: 2004},
	}
	for i := range want {
		want[i].Home = idmap.HomeTETRA
	}
	for name, warnings := range map[string][]string{
		"libreoffice": nil, "xlsxwriter": nil, "openpyxl": {`only the sheet "North" was read, though "South" has such a list too`},
	} {
		file := testenv.Value(Read(workbook(t, name), &Options{Home: home}))
		if !slices.Equal(file.Mappings, want) || !slices.Equal(file.Lines, []int{4, 5, 7, 8}) || file.Problems != nil || !slices.Equal(file.Warnings, warnings) {
			t.Errorf("%s: read %+v", name, file)
		}
	}
}

func TestASheetIsChosenByName(t *testing.T) {
	data := workbook(t, "openpyxl")
	file := testenv.Value(Read(data, &Options{Sheet: "south"}))
	if len(file.Mappings) != 1 || file.Mappings[0].ISSI != 3001 || !strings.Contains(fmt.Sprint(file.Problems), `line 3: issi: "#UNCALCULATED!"`) {
		t.Errorf("read %+v", file)
	}
	if _, err := Read(data, &Options{Sheet: "Old"}); fmt.Sprint(err) != `the workbook shows no sheet "Old", but only "Notes", "North", "South"` {
		t.Errorf("a hidden sheet: %v", err)
	}
}

func TestCellsThatASpreadsheetChangedAreNamed(t *testing.T) {
	file := testenv.Value(Read(workbook(t, "libreoffice-damaged"), &Options{Home: home}))
	said := slices.Concat(strings.Split(fmt.Sprint(file.Problems), " line "), file.Warnings)
	if !slices.EqualFunc(said, []string{
		`2: issi: "2001-03-04" is a date`,
		`3: issi: "2E+03" is a number that a spreadsheet has shortened`,
		`4: issi: "#DIV/0!" is a spreadsheet's mark`,
		`5: issi: "262100200002001" is a radio of the network 262-1002`,
		`is a number that a spreadsheet has shortened`,
		`7: issi: "2.006E+03" is a number that a spreadsheet has turned into scientific notation`,
		`7: name: "2024-03-01" is a date`,
	}, strings.Contains) {
		t.Errorf("said %q", said)
	}
}

// With --sync, a list that read as a shorter one would remove users.
func TestADamagedWorkbookNeverReadsAsAnotherList(t *testing.T) {
	whole := workbook(t, "xlsxwriter")
	want, refused := testenv.Value(Read(whole, &Options{Home: home})), 0
	for at := len("PK\x03\x04"); at < len(whole); at += 7 {
		flipped := bytes.Clone(whole)
		flipped[at] ^= 1 << (at % 8)
		for _, data := range [][]byte{flipped, whole[:at]} {
			if file, err := Read(data, &Options{Home: home}); err != nil || file.Problems != nil {
				refused++
			} else if !slices.Equal(file.Mappings, want.Mappings) {
				t.Fatalf("damaged at %d, it read as %+v", at, file.Mappings)
			}
		}
	}
	if refused <= len(whole)/7 {
		t.Errorf("only %d were refused", refused)
	}
}
