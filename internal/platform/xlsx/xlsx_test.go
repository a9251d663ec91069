package xlsx

import (
	"archive/zip"
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"strings"
	"testing"

	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
)

// Package mapcsv has workbooks that other programs wrote. These are what none would.

type parts map[string]string

const (
	sheet  = "xl/s.xml"
	shared = "xl/t.xml"
	styles = "xl/y.xml"
)

var small = Limits{Size: 2 << 20, Row: 64 << 10}

func link(id, kind, target string) string {
	return fmt.Sprintf(`<Relationship Id=%q Type="http://purl.oclc.org/ooxml/officeDocument/relationships/%s" Target=%q/>`, id, kind, target)
}

func rows(xml string) string { return "<worksheet><sheetData>" + xml + "</sheetData></worksheet>" }

// pack returns a workbook with some parts changed. One that is "-" is left out.
func pack(changed parts) []byte {
	all := parts{
		"_rels/.rels":         "<Relationships>" + link("1", "officeDocument", "/XL/w.xml") + "</Relationships>",
		"xl/_rels/w.xml.rels": "<Relationships>" + link("s", "worksheet", "s.xml") + link("t", "sharedStrings", "../xl/t.xml") + link("y", "styles", "y.xml") + "</Relationships>",
		"xl/w.xml":            `<x:workbook xmlns:x="x" xmlns:r="r"><x:sheets><x:sheet name="A" r:id="s"/></x:sheets></x:workbook>`,
		shared:                `<sst count="99999999999"><si><r><t>a_x000A_</t></r><r><t>_x005F_x0041_</t></r><rPh><t>hint</t></rPh></si><si/></sst>`,
		styles: `<styleSheet><numFmts><numFmt numFmtId="164" formatCode="[Red]0&quot; days&quot;\h"/><numFmt numFmtId="165" formatCode="[$-407]d. mmm"/></numFmts>` +
			`<cellStyleXfs><xf numFmtId="14"/></cellStyleXfs><cellXfs><xf/><xf numFmtId="164"/><xf numFmtId="165"/><xf numFmtId="22"/><xf numFmtId="11"/></cellXfs></styleSheet>`,
		sheet: rows(""),
	}
	maps.Copy(all, changed)
	var data bytes.Buffer
	archive := zip.NewWriter(&data)
	for name, text := range all {
		if text != "-" {
			testenv.Value(io.WriteString(testenv.Value(archive.Create(name)), text))
		}
	}
	_ = archive.Close() // it writes to memory
	return data.Bytes()
}

// read returns the first sheet, with a bar between cells.
func read(data []byte) (text string, err error) {
	book, err := Open(data, small)
	if err != nil || len(book.Sheets) == 0 {
		return "", err
	}
	in, err := book.Rows(book.Sheets[0])
	for err == nil {
		var cells []string
		var row int
		if cells, row, err = in.Next(); err == nil {
			text += fmt.Sprintf("%d:%s;", row, strings.Join(cells, "|"))
		}
	}
	if errors.Is(err, io.EOF) {
		return text, nil
	}
	return text, err
}

func TestCellsBecomeText(t *testing.T) {
	for xml, want := range map[string]string{
		`<row><c t="s"><v>0</v></c><c t="s"><v>1</v></c><c><v>2.001E3</v></c></row>`:                                  "1:a\n_x0041_||2001;",
		`<row/><row r="7"><c r="C7" t="b"><v>1</v></c><c r="XFD7" s="1"/></row><row><c><v>1</v></c></row>`:            "7:||TRUE;8:1;",
		`<row><c s="1"><v>2001</v></c><c s="2"><v>2001</v></c><c s="3"><v>45352.5</v></c></row>`:                      "1:2001|1905-06-23|2024-03-01 12:00:00;",
		`<row><c s="4"><v>2000</v></c><c s="2"><v>9000001</v></c><c><v>26201001000020000</v></c></row>`:               "1:2E+03|########|2.620100100002E+16;",
		`<row><c><f>1</f></c><c t="str"><f>""</f><v/></c><c t="e"><f>x</f><v>#N/A</v></c><c s="9"><v>5</v></c></row>`: "1:#UNCALCULATED!||#N/A|5;",
	} {
		if got, err := read(pack(parts{sheet: rows(xml)})); got != want || err != nil {
			t.Errorf("%s: got %q and %v, want %q", xml, got, err, want)
		}
	}
}

func TestWhatIsTooLargeOrDamagedIsRefusedByName(t *testing.T) {
	many, row := strings.Repeat, `<row><c t="s"><v>0</v></c></row>`
	long := "<sst><si><t>" + many("x", 30_000) + "</t></si></sst>"
	for _, c := range []struct {
		parts
		want string
	}{
		{parts{sheet: rows(many(" ", small.Size))}, "unpacked, the workbook is over the limit of 2 MiB"},
		{parts{shared: long, sheet: rows(many(row, 100))}, "over the limit of 2 MiB"},
		{parts{sheet: rows(many(`<row><c r="XFD1"><v>1</v></c></row>`, 200))}, "over the limit of 2 MiB"},
		{parts{shared: "<sst>" + many("<si/>", 70_000) + "</sst>"}, "or too many"},
		{parts{shared: "<sst>" + many("<si><t>"+many("x", 30_000)+"</t></si>", 18) + "</sst>"}, "texts are over the limit"},
		{parts{shared: long, sheet: rows("<row>" + many(`<c t="s"><v>0</v></c>`, 3) + "</row>")}, "the row is over the limit of 64 KiB"},
		{parts{styles: "<styleSheet><cellXfs>" + many("<xf/>", maxEntries+1) + "</cellXfs></styleSheet>"}, "65536 entries"},
		{parts{sheet: rows(`<row r="` + many("1", maxToken) + `"/>`)}, "over the limit of 256 KiB"},
		{parts{shared: "<sst><si>" + many("<t>"+many("x", 1000)+"</t>", 300) + "</si></sst>"}, "over the limit of 256 KiB"},
		{parts{sheet: rows(many("<a>", 1000))}, "nested deeper"},
		{parts{sheet: `<!DOCTYPE a [<!ENTITY e SYSTEM "t.xml">]>` + rows(`<row><c t="str"><v>&e;</v></c></row>`)}, "invalid character entity"},
		{parts{sheet: "<worksheet><sheetData>" + row}, "unexpected EOF"},
		{parts{sheet: rows(`<row><c t="s"><v>2</v></c></row>`)}, "a text that is not there"},
		{parts{sheet: rows(`<row><c r="B1"/><c r="A1"/></row>`)}, "out of order"},
		{parts{sheet: "-"}, "it lacks"},
		{parts{"_rels/.rels": "-"}, "no workbook: unpack it"},
		{parts{"content.xml": ""}, "OpenDocument"},
		{parts{"xl/w.xml": "<document/>"}, "a document, and no workbook"},
		{parts{"_rels/.rels": link("1", "officeDocument", "xl/workbook.bin")}, ".xlsb"},
	} {
		if _, err := read(pack(c.parts)); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%.90q: got %v, want %q", fmt.Sprint(c.parts), err, c.want)
		}
	}
	if _, err := read([]byte("\xd0\xcf\x11\xe0")); err == nil || !strings.Contains(err.Error(), "password") {
		t.Errorf("an .xls file: %v", err)
	}
}

func TestAPartCannotUnpackToMoreThanItSays(t *testing.T) {
	honest := pack(parts{sheet: rows(strings.Repeat("<row><c><v>1</v></c></row>", 1000))})
	var data bytes.Buffer
	archive := zip.NewWriter(&data)
	for _, f := range testenv.Value(zip.NewReader(bytes.NewReader(honest), int64(len(honest)))).File {
		header := f.FileHeader
		if f.Name == sheet {
			header.UncompressedSize64 = 100
		}
		testenv.Value(io.Copy(testenv.Value(archive.CreateRaw(&header)), testenv.Value(f.OpenRaw())))
	}
	testenv.Must(t, archive.Close())
	if text, err := read(data.Bytes()); err == nil || len(text) > 100 {
		t.Errorf("read %d bytes, and %v", len(text), err)
	}
}

// FuzzSheet checks that rows come in order, within their limit, and end in text.
func FuzzSheet(f *testing.F) {
	f.Add(`<row r="2"><c r="B2" t="s"><v>0</v></c><c s="3"><v>1.5</v></c><c t="inlineStr"><is><t>x</t></is></c></row><row><c><f/></c></row>`)
	f.Fuzz(func(t *testing.T, xml string) {
		book := testenv.Value(Open(pack(parts{sheet: rows(xml)}), small))
		in := testenv.Value(book.Rows(book.Sheets[0]))
		for last := 0; ; {
			cells, row, err := in.Next()
			if err != nil {
				return
			}
			if row <= last || cells[len(cells)-1] == "" || len(strings.Join(cells, ",")) > small.Row {
				t.Fatalf("after row %d came row %d: %q", last, row, cells)
			}
			last = row
		}
	})
}
