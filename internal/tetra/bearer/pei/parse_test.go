package pei_test

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/tetra-iwf/tetra-iwf/internal/tetra/bearer/pei"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
)

// parseAll returns the messages and the errors in a log, as text.
func parseAll(log string) (found []string) {
	var p pei.Parser
	for text := range strings.Lines(log) {
		line, err := p.Parse(text)
		if err != nil {
			found = append(found, err.Error())
		}
		if m := line.SDS; line.Kind == pei.KindSDS {
			found = append(found, fmt.Sprintf("%d %v/%d>%d %d:%X", m.Service, m.Calling.Network, m.Calling.SSI, m.Called.SSI, m.Bits, m.Data))
		}
	}
	if err := p.End(); err != nil {
		found = append(found, err.Error())
	}
	return found
}

func TestParse(t *testing.T) {
	const header = "+CTSDSR: 12,2001,0,9999,0,20\n"
	for _, c := range []struct {
		name, log string
		want      []string
	}{
		{"padded to a digit", header + "0A44F", []string{"12 0-0/2001>9999 20:0A44F0"}},
		{"padded to an octet, with ones", header + "0a44ff\r\n", []string{"12 0-0/2001>9999 20:0A44F0"}},
		{"zeros after the data", header + "0A44F00000", []string{"12 0-0/2001>9999 20:0A44F0"}},
		{"TSI of 3+4", "+CTSDSR: 12,262100100002001,1,9999,0,8\n0A", []string{"12 262-1001/2001>9999 8:0A"}},
		{"TSI of 3+5", "+CTSDSR: 12,9011638316777215,1,9999,0,8,1\n0A", []string{"12 901-16383/16777215>9999 8:0A"}},
		{"TSI of 4+5", "+CTSDSR: 12,09010000100002001,1,9999,0,8\n0A", []string{"12 901-1/2001>9999 8:0A"}},
		{"no calling party", "+CTSDSR: 13,,,9999,0,16\n8004", []string{"13 0-0/0>9999 16:8004"}},
		{"noise before the header", "\x00\xff" + header + "0A44F", []string{"12 0-0/2001>9999 20:0A44F0"}},
		{"an answer before the data", header + "\n+CMGS: 0\nOK\n0A44F", []string{"12 0-0/2001>9999 20:0A44F0"}},
		{"data cut short", header + "0A44", []string{"pei: data from 2001: at character 4: 20 bits need 5 hex digits, and there are 4"}},
		{"too much data", header + "0A44F012", []string{"pei: data from 2001: at character 6: 20 bits need 5 hex digits, and there are 8"}},
		{"not hex", header + "0A4GF", []string{"pei: data from 2001: at character 3: not a hex digit"}},
		{"no data", header, []string{"pei: the +CTSDSR from 2001 has no data"}},
		{"data lost", header + "+CTSDSR: 12,2002,0,9999,0,8\n0A", []string{"pei: the +CTSDSR from 2001 has no data", "12 0-0/2002>9999 8:0A"}},
		{"data after a damaged header is nobody's", header + "+CTS#SR: 12,2002,0,9999,0,20\n0A44F", []string{"pei: data from 2001: at character 0: not a hex digit"}},
		{"few fields", "+CTSDSR: 12,2001\n0A", []string{"pei: +CTSDSR has 2 fields, and needs at least 6"}},
		{"SSI too big", "+CTSDSR: 12,16779217,0,9999,0,8\n0A", []string{"pei: +CTSDSR: field 2, the calling party: the SSI does not fit in 24 bits"}},
		{"TSI cut short", "+CTSDSR: 12,2621001,1,9999,0,8\n0A", []string{"pei: +CTSDSR: field 2, the calling party: a TSI has 8 to 17 digits, and this has 7"}},
		{"TSI with no zeros before the SSI", "+CTSDSR: 12,26210012001,1,26210019999,1,8\n0A", []string{"12 262-1001/2001>9999 8:0A"}},
		{"the shortest TSI", "+CTSDSR: 12,10100017,1,9999,0,8\n0A", []string{"12 101-1/7>9999 8:0A"}},
		{"an SSI of 8 digits", "+CTSDSR: 12,10100017,0,9999,0,8\n0A", []string{"12 0-0/10100017>9999 8:0A"}},
		{"no type: 8 digits are an SSI", "+CTSDSR: 12,10100017,,9999,0,8\n0A", []string{"12 0-0/10100017>9999 8:0A"}},
		{"no type: 9 digits are a TSI", "+CTSDSR: 12,101000107,,9999,0,8\n0A", []string{"12 101-1/7>9999 8:0A"}},
		{"extended TSI", "+CTSDSR: 12,10231638300002001,5,02620100100009999,5,8\n0A", []string{"12 1023-16383/2001>9999 8:0A"}},
		{"extended TSI cut short", "+CTSDSR: 12,262100100002001,5,9999,0,8\n0A", []string{"pei: +CTSDSR: field 2, the calling party: an extended TSI has 17 digits, and this has 15"}},
		{"MNC too big", "+CTSDSR: 12,02621638400002001,5,9999,0,8\n0A", []string{"pei: +CTSDSR: field 2, the calling party: the MCC or the MNC is out of range"}},
		{"new parameters", "+CTSDSR: 12, 2001, 0, 9999, 0, 8,,7,\"a,b\"\n0A", []string{"12 0-0/2001>9999 8:0A"}},
		{"the example of 6.3", "+CTSDSR: 12,2001,0,9999,0,13\nA5B8", []string{"12 0-0/2001>9999 13:A5B8"}},
		{"a prompt before the header", "> " + header + "0A44F", []string{"12 0-0/2001>9999 20:0A44F0"}},
		{"a change of registration before the data", header + "+CREG: 1\n0A44F", []string{"12 0-0/2001>9999 20:0A44F0"}},
		{"telephone number", "+CTSDSR: 12,2001,3,9999,0,8\n0A", []string{"pei: +CTSDSR: field 2, the calling party: its type is neither SSI nor TSI"}},
		{"too long", "+CTSDSR: 12,2001,0,9999,0,2048\n0A", []string{"pei: +CTSDSR: field 6 is not a length of 1 to 2047 bits"}},
	} {
		if got := parseAll(c.log); !slices.Equal(got, c.want) {
			t.Errorf("%s:\n got %q\nwant %q", c.name, got, c.want)
		}
	}
}

// Whatever came before, a message that is read prints as one that reads the same.
func FuzzParse(f *testing.F) {
	f.Add("+CTSDSR: 12,901000100002001,1,901000100009999,1,84\r\n0A3FD5DBE9CBDA7900081\r\n")
	f.Add("+CTSDSR: 13,,,9999,0,16,0\nOK\n+CME ERROR: 42\n8004\n+CMGS: 0,5,7\n+CTSDSR: 12,1,0,2,0,8")
	identity := func(id pei.Identity) string {
		return fmt.Sprintf("%04d%05d%08d,1", id.Network.MCC, id.Network.MNC, id.SSI)
	}
	f.Fuzz(func(t *testing.T, log string) {
		var p pei.Parser
		var read []pei.SDS
		for text := range strings.Lines(log) {
			if line, _ := p.Parse(text); line.Kind == pei.KindSDS {
				read = append(read, line.SDS)
			}
		}
		if len(read) > strings.Count(log, "+CTSDSR:") {
			t.Fatalf("%d messages from fewer headers", len(read))
		}
		for _, m := range append(read, pei.SDS{Service: 12, Data: []byte{10}, Bits: 8}) {
			if len(m.Data) != (m.Bits+7)/8 || m.Calling.SSI > sds.MaxISSI || m.Called.SSI > sds.MaxISSI {
				t.Fatalf("read %+v", m)
			}
			_, _ = p.Parse(fmt.Sprintf("+CTSDSR: %d,%s,%s,%d", m.Service, identity(m.Calling), identity(m.Called), m.Bits))
			if again, err := p.Parse(fmt.Sprintf("%X", m.Data)); err != nil || !reflect.DeepEqual(again.SDS, m) {
				t.Fatalf("%+v came back as %+v, %v", m, again.SDS, err)
			}
		}
	})
}
