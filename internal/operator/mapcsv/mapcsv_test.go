package mapcsv

import (
	"bytes"
	"encoding/csv"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
	"pgregory.net/rapid"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv/property"
)

func mustRead(t rapid.TB, text string) *File {
	t.Helper()
	file, err := Read([]byte(text), nil)
	if err != nil || len(file.Problems) > 0 {
		t.Fatalf("reading %q: %v, %+v", text, err, file)
	}
	return file
}

func written(t rapid.TB, mappings []idmap.Mapping) string {
	t.Helper()
	var out strings.Builder
	if err := Write(&out, mappings); err != nil {
		t.Fatal(err)
	}
	return out.String()
}

func TestSampleIsWrittenBackExactly(t *testing.T) {
	sample, err := os.ReadFile(testenv.Shared(t, "samples/mappings.csv"))
	if err != nil {
		t.Fatal(err)
	}
	file := mustRead(t, string(sample))
	want := idmap.Mapping{MCID: "sip:commander@mc.example.org", ISSI: 7001, Home: idmap.HomeMC, Name: "Incident command"}
	if !slices.Equal(file.Lines, []int{2, 3, 4, 5}) || file.Mappings[3] != want {
		t.Errorf("read %+v", file)
	}
	if got := written(t, file.Mappings); got != string(sample) {
		t.Errorf("wrote %q", got)
	}
}

var savedForms = map[string]string{
	"clean":         "mc_id,issi,name\nsip:a@x.org,2001,\"Löschzug, 7\"\n",
	"BOM and CRLF":  "\ufeffmc_id,issi,name\r\nsip:a@x.org,2001,\"Löschzug, 7\"\r\n",
	"CR":            "mc_id,issi,name\rsip:a@x.org,2001,\"Löschzug, 7\"",
	"German Excel":  "MC ID;ISSI;Name;;\r\nsip:a@x.org;2001,0;L\xf6schzug, 7;;\r\n;;;;\r\n",
	"sep line":      "sep=;\nmc_id;issi;name\nsip:a@x.org;2.001;Löschzug, 7\n",
	"odd sep line":  "sep=~\nmc_id~issi~name\nsip:a@x.org~2,001E+03~Löschzug, 7\n",
	"tabs":          "mc_id\tissi\tprofile\tname\nsip:a@x.org\t2001.0\t\tLöschzug, 7\n",
	"title":         "Fleet \"north\", ISSI\n,,\n\nmc_id,issi,name\n\n  \nsip:a@x.org,\"2,001\",\"Löschzug, 7\"\n",
	"stray spaces":  " MC_ID , Issi ,name\n sip:a@X.org\u00a0, 2001 , \"Löschzug, 7\" \n",
	"moved columns": ",name,notes,issi,home,mc-id\n,\"Löschzug, 7\",\"two\nlines\",'2001,TETRA,sip:a@x.org\n",
	"joined files":  "mc_id,issi,name\n\ufeffmc_id,issi,name\nsip:a@x.org,=\"2001\",\"Löschzug, 7\"\n\x1a",
	"short row":     "mc_id,issi,name,home,talker\nsip:a@x.org,2\u202f001,\"Löschzug, 7\"\n",
}

func TestSavedFormsReadAlike(t *testing.T) {
	want := []idmap.Mapping{{MCID: "sip:a@x.org", ISSI: 2001, Home: idmap.HomeTETRA, Name: "Löschzug, 7"}}
	wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(savedForms["tabs"])
	if err != nil {
		t.Fatal(err)
	}
	if got := mustRead(t, wide).Mappings; !slices.Equal(got, want) {
		t.Errorf("UTF-16: read %+v", got)
	}
	for name, text := range savedForms {
		if got := mustRead(t, text).Mappings; !slices.Equal(got, want) {
			t.Errorf("%s: read %+v", name, got)
		}
	}
}

func TestColumnsPresentAndIgnored(t *testing.T) {
	file := mustRead(t, savedForms["moved columns"])
	if !slices.Equal(file.Columns, []Column{Name, ISSI, Home, MCID}) || len(file.Warnings) != 1 || !strings.Contains(file.Warnings[0], `"notes"`) {
		t.Errorf("columns %v, warnings %q", file.Columns, file.Warnings)
	}
}

func TestGuessedCodePageIsShown(t *testing.T) {
	if got := mustRead(t, savedForms["German Excel"]).Warnings; len(got) != 1 || !strings.Contains(got[0], `"Löschzug, 7" on line 2`) {
		t.Errorf("warnings %q", got)
	}
	if got := mustRead(t, savedForms["clean"]).Warnings; got != nil {
		t.Errorf("warnings %q about UTF-8", got)
	}
}

func TestEveryBadRowIsNamed(t *testing.T) {
	rows := []struct{ text, problem string }{
		{"Fleet list", ""},
		{"mc_id,issi,home,name,talker,address", ""},
		{"sip:a@x.org,1,,6\" hose", ""},
		{"", ""},
		{"sip:b@x.org,2,,\"never closed", "quoted cell is not closed"},
		{"sip:c@x.org,3", ""},
		{"sip:d@x.org,20.5", `issi: "20.5" is not a number`},
		{"sip:e@x.org,2.000", "may mean 2 or 2000"},
		{"sip:f@x.org,2E+06", "lost digits"},
		{"sip:g@x.org,16777216", "issi: 16777216 is not from 1"},
		{",,mars", `mc_id: the cell is empty; issi: the cell is empty; home: "mars"`},
		{"engine-7,8", "mc_id: "},
		{"sip:h@x.org,9,,,maybe,10.0.0", `talker: "maybe" is not on, off or empty; address: "10.0.0"`},
		{"sip:i@x.org,10,,,,,extra", "7 cells under 6 headings"},
		{"sip:j@x.org,11,,bell\a", "control character"},
		{"sip:k@x.org,12", ""},
	}
	var text strings.Builder
	var want []Problem
	for i, row := range rows {
		text.WriteString(row.text + "\r\n")
		if row.problem != "" {
			want = append(want, Problem{i + 1, row.problem})
		}
	}
	file, err := Read([]byte(text.String()), nil)
	if err != nil {
		t.Fatal(err)
	}
	if !slices.EqualFunc(file.Problems, want, func(got, want Problem) bool {
		return got.Line == want.Line && strings.Contains(got.Message, want.Message)
	}) {
		t.Errorf("problems %q, want %q", file.Problems, want)
	}
	if !slices.Equal(file.Lines, []int{3, 6, 16}) || file.Mappings[0].Name != `6" hose` {
		t.Errorf("good rows %+v at %v", file.Mappings, file.Lines)
	}
}

func TestUnreadableFiles(t *testing.T) {
	for text, want := range map[string]string{
		"\n \n":                             "empty",
		"sip:a@x.org,1\nmc_id,issi\n":       "no header",
		"title\nmc_id;radio\nsip:a@x.org;1": "line 2: the header has no issi column",
		"mc_id,issi,ISSI\n":                 "two issi columns",
		"PK\x03\x04":                        "workbook",
	} {
		if _, err := Read([]byte(text), nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: error %v, want %q", text, err, want)
		}
	}
}

func TestExportRunsNothingAndImportsUnchanged(t *testing.T) {
	text := rapid.StringOfN(rapid.RuneFrom([]rune("=+-@＝'\";, \u00a0\ufeffa1é|")), 0, 8, -1)
	mapping := rapid.Custom(func(t *rapid.T) idmap.Mapping {
		return idmap.Mapping{
			MCID:    rapid.SampledFrom([]string{"sip:a@x.org", "sip:+49;=1,b@x.org", "sips:a;-b@x.org"}).Draw(t, "id"),
			ISSI:    idmap.ISSI(rapid.Uint32Range(1, uint32(idmap.MaxISSI)).Draw(t, "issi")),
			Home:    rapid.SampledFrom([]idmap.Home{idmap.HomeTETRA, idmap.HomeMC}).Draw(t, "home"),
			Profile: text.Draw(t, "profile"),
			Name:    text.Draw(t, "name"),
			Talker:  idmap.Sharing(rapid.IntRange(0, 2).Draw(t, "talker")),
			Address: rapid.SampledFrom([]netip.Addr{{}, netip.MustParseAddr("10.0.0.1"), netip.IPv6Loopback()}).Draw(t, "address"),
		}
	})
	property.Check(t, func(t *rapid.T) {
		want := rapid.SliceOfN(mapping, 0, 20).Draw(t, "mappings")
		exported := written(t, want)
		if got := mustRead(t, exported).Mappings; !slices.Equal(got, want) {
			t.Fatalf("%q read as %+v", exported, got)
		}
		for _, separator := range ",;" {
			sheet := csv.NewReader(strings.NewReader(exported))
			sheet.Comma, sheet.LazyQuotes, sheet.FieldsPerRecord = separator, true, -1
			rows, err := sheet.ReadAll()
			if err != nil {
				t.Fatal(err)
			}
			for _, cell := range slices.Concat(rows...) {
				if strings.IndexAny(strings.TrimSpace(cell), formulaSigns) == 0 {
					t.Fatalf("split at %q, %q has the formula %q", separator, exported, cell)
				}
			}
		}
	})
}

func longFile(rows int) []byte {
	text := bytes.NewBufferString("mc_id,issi,profile,home,name\n")
	for i := 1; i <= rows; i++ {
		fmt.Fprintf(text, "sip:unit-%d@tetra.example.org,%d,lip,tetra,Unit %d\n", i, i, i)
	}
	return text.Bytes()
}

func TestProgress(t *testing.T) {
	var counts []int
	var shares []float64
	_, err := Read(longFile(2*progressEvery), &Options{Progress: func(rows int, share float64) {
		counts, shares = append(counts, rows), append(shares, share)
	}})
	if err != nil || !slices.Equal(counts, []int{progressEvery, 2 * progressEvery}) || shares[0] < 0.45 || shares[0] > 0.55 || shares[1] != 1 {
		t.Errorf("told of rows %v and shares %v; error %v", counts, shares, err)
	}
}

func BenchmarkReadMillion(b *testing.B) {
	data := longFile(1_000_000)
	for b.Loop() {
		if file, err := Read(data, nil); err != nil || len(file.Mappings) != 1_000_000 {
			b.Fatal(err)
		}
	}
}

// FuzzRead checks that whatever is read is valid, and survives export and import.
func FuzzRead(f *testing.F) {
	for _, text := range savedForms {
		f.Add([]byte(text))
	}
	f.Add([]byte("mc_id,issi,name,talker,address\nsip:a@x,1,'=1;'+2,on,::1\nsip:b@x,2,' b '\n\"open\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		file, err := Read(data, nil)
		if err != nil {
			return
		}
		lines := slices.Clone(file.Lines)
		for _, p := range file.Problems {
			lines = append(lines, p.Line)
		}
		if slices.Sort(lines); len(slices.Compact(lines)) != len(file.Mappings)+len(file.Problems) {
			t.Fatalf("two rows share a line: %+v", file)
		}
		if again := mustRead(t, written(t, file.Mappings)).Mappings; !slices.Equal(again, file.Mappings) {
			t.Fatalf("%+v came back as %+v", file.Mappings, again)
		}
	})
}
