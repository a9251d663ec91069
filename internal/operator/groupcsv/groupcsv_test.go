package groupcsv_test

import (
	"bytes"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"
	"unicode"

	"golang.org/x/text/encoding/charmap"
	utf "golang.org/x/text/encoding/unicode"
	"pgregory.net/rapid"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/groupcsv"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/mapcsv"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv/property"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

var home = mapcsv.Network{MCC: 262, MNC: 1001}

func none(string) (iwf.Group, bool) { return iwf.Group{}, false }

func TestFilesAsPeopleSaveThem(t *testing.T) {
	const clean = "group_id,kind,gssi,name,member\n" +
		"sip:zug@x,group,1070,Zug Süd,2001-2004\nsip:zug@x,group,1070,Zug Süd,sip:al@x\nsip:duty@x,alias,,,2002\n"
	want := []iwf.Group{
		{ID: "sip:zug@x", GSSI: 1070, Name: "Zug Süd", Members: []string{"2001-2004", "sip:al@x"}},
		{ID: "sip:duty@x", Alias: true, Members: []string{"2002"}},
	}
	for name, text := range map[string]string{
		"clean":        clean,
		"Windows-1252": testenv.Value(charmap.Windows1252.NewEncoder().String(strings.ReplaceAll(clean, ",", ";"))),
		"UTF-16":       testenv.Value(utf.UTF16(utf.LittleEndian, utf.UseBOM).NewEncoder().String(strings.NewReplacer(",", "\t", "\n", "\r\n").Replace(clean))),
		"other spaces": clean + "sip:zug@x,,,Zug\u00a0Süd,\n",
		"joined":       clean + "\n" + clean,
		"merged cells under a title": "Groups, 2026\n\nName,MC Group ID,GSSI,Type,Members,Notes\n" +
			"Zug Süd,SIP:zug@X,\"1,070\",Group,2001 – 2004,\n,,,,sip:al@x,new\n,,,,,\n,sip:duty@x,,Functional alias,262-1001-2002\n",
		"a list in a cell": "group,name,gssi,kind,members\nsip:zug@x,Zug Süd,1070,,\"2001-2004; sip:al@x,\"\nsip:duty@x,,,alias,\"2,002\"\n",
	} {
		file, err := groupcsv.Read([]byte(text), home)
		if err != nil || len(file.Problems) > 0 {
			t.Fatalf("%s: %v, %v", name, err, file)
		}
		var got []iwf.Group
		for _, g := range file.Over(none) {
			got = append(got, testenv.Value(g.Normalize()))
		}
		if !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v", name, got)
		}
	}
}

func TestBadRowsNameTheirCause(t *testing.T) {
	for row, want := range map[string]string{
		"Engine 7,,,2001":          "group_id: \"Engine 7\" is not a SIP URI",
		",,Ladder,2001":            "group_id: the cell is empty",
		"sip:a@x,6,,2001":          "gssi: \"6\", where an earlier row of this group has \"5\"",
		"sip:b@x,five,,2001":       "gssi: \"five\" is not a number",
		"sip:b@x,,,2001,2002":      "5 cells under 4 headings",
		"sip:b@x,,,alice":          "member: \"alice\" is no MC service ID",
		"sip:b@x,,,2004-2001":      "rising range",
		"sip:b@x,,,\"101,102\"":    "may be one ISSI or several",
		"sip:b@x,,,\"2,000\"":      "may mean 2 or 2000",
		"sip:b@x,,,204-1-2001":     "the home network",
		"sip:b@x,,,05-Jan":         "a spreadsheet",
		"sip:b@x,,,2.00E+03":       "digits",
		"sip:b@x,,,\"2001 2,002\"": "member: ",
	} {
		file := testenv.Value(groupcsv.Read([]byte("group_id,gssi,name,member\nsip:a@x,5,,\n"+row+"\n"), home))
		if len(file.Problems) != 1 || file.Problems[0].Line != 3 || !strings.Contains(file.Problems[0].Message, want) {
			t.Errorf("%s: got %v, want %q", row, file.Problems, want)
		}
	}
	if _, err := groupcsv.Read([]byte("mc_id,issi\nsip:a@x,1\n"), home); err == nil || !strings.Contains(err.Error(), "group_id and member") {
		t.Errorf("a file of mappings: %v", err)
	}
}

func TestSplitMembers(t *testing.T) {
	got := groupcsv.SplitMembers("1;2,3 - 5|sip:+1555@x;user=phone;sip:a,b@x, tel:+1-555-0100;7\n8..9")
	if want := []string{"1", "2", "3-5", "sip:+1555@x;user=phone", "sip:a,b@x", "tel:+1-555-0100", "7", "8-9"}; !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}

func TestWhatIsWrittenIsReadBack(t *testing.T) {
	member := rapid.OneOf(rapid.StringMatching(`[1-9][0-9]{0,5}|[1-9]-[1-9][0-9]{1,3}`), rapid.StringMatching(`sip:[a-c0-9=+,;-]{1,6}@x(;user=phone)?`))
	name := rapid.StringOf(rapid.OneOf(rapid.RuneFrom([]rune(`=+-@'",; a`)), rapid.RuneFrom(nil, unicode.Letter)))
	property.Check(t, func(t *rapid.T) {
		var groups []iwf.Group
		for i := range rapid.IntRange(1, 3).Draw(t, "groups") {
			g, err := iwf.Group{
				ID: fmt.Sprintf("sip:g%d@x", i), Alias: rapid.Bool().Draw(t, "alias"), Name: name.Draw(t, "name"),
				GSSI: idmap.ISSI(rapid.IntRange(0, int(idmap.MaxISSI)).Draw(t, "gssi")), Members: rapid.SliceOfN(member, 0, 4).Draw(t, "members"),
			}.Normalize()
			if err != nil {
				t.Skip(err)
			}
			groups = append(groups, g)
		}
		var text bytes.Buffer
		if err := groupcsv.Write(&text, groups); err != nil {
			t.Fatal(err)
		}
		file, err := groupcsv.Read(text.Bytes(), home)
		if err != nil || len(file.Problems) > 0 || !reflect.DeepEqual(file.Over(none), groups) {
			t.Fatalf("%v: got %+v from\n%s", err, file, &text)
		}
	})
}
