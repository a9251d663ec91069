package decode

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"testing/iotest"

	"golang.org/x/text/encoding/unicode"
)

const (
	berlin  = "0A00972842564542FFE81"
	milan   = "03801313232F341F8893000F6640A902930688FD0B5672"
	noPlace = "0A30000000000007FFE810"
)

type object map[string]json.RawMessage

func objects(t *testing.T, o Options, input string, pdus ...string) (all []object, err error) {
	t.Helper()
	var out bytes.Buffer
	o.JSON = true
	err = Run(&out, iotest.OneByteReader(strings.NewReader(input)), pdus, o)
	for line := range bytes.Lines(out.Bytes()) {
		var each object
		if err := json.Unmarshal(line, &each); err != nil {
			t.Fatalf("%s: %v", line, err)
		}
		all = append(all, each)
	}
	return all, err
}

// outline gives each object's latitude, or what it is instead.
func outline(all []object) string {
	var parts []string
	for _, each := range all {
		switch {
		case each["error"] != nil:
			parts = append(parts, "error")
		case each["latitude"] != nil:
			parts = append(parts, fmt.Sprintf("%.4s", each["latitude"]))
		default:
			parts = append(parts, "none")
		}
	}
	return strings.Join(parts, " ")
}

func TestNoiseInAPEILog(t *testing.T) {
	const header = "+CTSDSR: 12,2002,0,9999,0,84\r\n"
	all, err := objects(t, Options{Format: SDS}, "AT+CTSP=1,3,10\r\nOK\r\n\x00\xfe\xffbooting\r\n"+header+berlin+"\r\n"+header)
	if got := outline(all); got != "52.5 error" || err == nil {
		t.Errorf("got %s, %v", got, err)
	}
}

func TestInputAsPeopleSaveIt(t *testing.T) {
	plain := berlin + "\n" + milan + "\n"
	wide := func(order unicode.Endianness, mark unicode.BOMPolicy) string {
		text, _ := unicode.UTF16(order, mark).NewEncoder().String(plain)
		return text
	}
	for name, input := range map[string]string{
		"no last line end":     strings.TrimSpace(plain),
		"BOM and CRLF":         "\ufeff" + strings.ReplaceAll(plain, "\n", "\r\n"),
		"CR":                   strings.ReplaceAll(plain, "\n", "\r"),
		"UTF-16":               wide(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16 with no mark":  wide(unicode.BigEndian, unicode.IgnoreBOM),
		"blanks and comments":  "# captured by Andr\xe9\n\n \t" + berlin + "\xa0\n;;\n" + strings.ToLower(milan),
		"quotes, 0x, spacing":  `"0x0A 00 97 28:42:56-45 0x42,0XFF E8 1";` + "\n0x" + milan,
		"as sent through PEI ": berlin + "\x1a\n" + milan,
	} {
		if all, err := objects(t, Options{Format: SDS}, input); err != nil || outline(all) != "52.5 45.4" {
			t.Errorf("%s: got %s, %v", name, outline(all), err)
		}
	}
}

func TestABadPDUSpoilsNoOther(t *testing.T) {
	input := strings.Join([]string{"zz", berlin, "0A0097", strings.Repeat("0", 1<<17), "8204016869", "0", noPlace}, "\r\n")
	all, err := objects(t, Options{Format: SDS}, input)
	if got := outline(all); got != "error 52.5 error error error error none" {
		t.Errorf("got %s", got)
	}
	if want := `5 of 7 PDUs could not be read; the first: line 1: character 1, 'z', is not a hex digit`; err == nil || err.Error() != want {
		t.Errorf("got %v, want %s", err, want)
	}
	if want := "line 3: lip: short report: longitude needs 25 bits at bit 4, 12 left"; string(all[2]["error"]) != `"`+want+`"` {
		t.Errorf("got %s, want %s", all[2]["error"], want)
	}
}

func TestUserDataGivenAsABarePDU(t *testing.T) {
	for text, format := range map[string]Format{berlin: LIP, "0A4EEBC7213FFFEE8926D101E00200": LIP, milan: LRRP} {
		all, _ := objects(t, Options{Format: format}, "", text)
		if said := string(all[0]["error"]) + string(all[0]["warning"]); !strings.Contains(said, "use decode sds") {
			t.Errorf("%s: got %s", text, all)
		}
	}
}

func TestProfile(t *testing.T) {
	const valencia = "038092138228DFFBB7FF0"
	for profile, want := range map[string]string{"simple-location": "39.4 52.5 45.4", "lip": "error 52.5 45.4", "": "error 52.5 45.4"} {
		if all, _ := objects(t, Options{Format: SDS, Profile: profile}, "", valencia, berlin, milan); outline(all) != want {
			t.Errorf("%q: got %s, want %s", profile, outline(all), want)
		}
	}
	for o, want := range map[Options]string{{Format: SDS, Profile: "mine"}: "must be one of lip,", {Format: LIP, Profile: "lip"}: "only for decode sds"} {
		if _, err := objects(t, o, "", berlin); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: got %v", o, err)
		}
	}
}

func TestBits(t *testing.T) {
	for bits, want := range map[int]string{0: "error", 83: "error", 84: "52.5", 105: "error"} {
		if all, _ := objects(t, Options{Format: SDS, Bits: bits}, "", berlin+"FFFFF"); outline(all) != want {
			t.Errorf("%d bits: got %s, want %s", bits, all, want)
		}
	}
}

func TestViewForPeople(t *testing.T) {
	var out strings.Builder
	if err := Run(&out, nil, []string{berlin, milan, noPlace, "831000C9", "03801303232FFF", "0A4C00"}, Options{Format: SDS}); err == nil {
		t.Error("no error for the last PDU")
	}
	for _, want := range []string{
		"LIP short report\nposition: 52.582369, 13.285303, within 200.0 m\n", "129  maximum reporting interval\n",
		"<Unsolicited-Location-Report>", "<lat>45.464200</lat>", "the report has no fix",
		"SDS-TL report, reference 201, delivery status 0x00", "warning: token FF is unknown", "error: lip: long report:",
	} {
		if !strings.Contains(out.String(), want) {
			t.Errorf("no %q in\n%s", want, &out)
		}
	}
}

// FuzzRun checks that any input gives whole JSON lines, and an error exactly if one of them is one.
func FuzzRun(f *testing.F) {
	f.Add(berlin + "\n" + milan)
	f.Add("+CTSDSR: 12,2002,0,9999,0,84\r\n" + noPlace + "\r\nOK")
	f.Fuzz(func(t *testing.T, input string) {
		all, err := objects(t, Options{Format: SDS}, input)
		if strings.Contains(outline(all), "error") != (err != nil) {
			t.Fatalf("%s, and %v", all, err)
		}
	})
}
