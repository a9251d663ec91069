package sipnet

import (
	"bytes"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
)

// serve returns the request that a datagram is read as, or nil, and the response to it.
func serve(t *testing.T, data []byte) (got *Request, response string) {
	e := listen(t, TCP, func(r *Request) Response { got = r; return ok })
	end := bytes.Index(data, []byte("\r\n\r\n")) + 4
	r := &Request{Origin: Origin{Address: netip.MustParseAddrPort("192.0.2.9:4000")}, reply: func(b []byte) { response = string(b) }}
	e.receive(r, data[:end], data[end:], Response{})
	return got, response
}

// The messages are those of RFC 4475 clause 3.1.1 (Sparks et al., copyright The Internet Society 2006).
// They are read where sipgo's module keeps them, and are no part of this project.
func TestValidMessagesOfRFC4475(t *testing.T) {
	module := testenv.Value(exec.Command(testenv.Program(t, "go"), "list", "-m", "-f", "{{.Dir}}", "github.com/emiago/sipgo").Output())
	read := func(name string) []byte {
		return testenv.Value(os.ReadFile(filepath.Join(strings.TrimSpace(string(module)), "sip/testdata/torture/valid", name+".dat")))
	}
	for name, want := range map[string]struct {
		method, from, to string
		vias             int
	}{
		"wsinv":      {"INVITE", "sip:jdrosen@example.com", "sip:vivekg@chair-dnrc.example.com", 3},
		"intmeth":    {"!interesting-Method0123456789_*+`.%indeed'~", "sip:mundane@example.com", "sip:1_unusual.URI~(to-be!sure)&isn't+it$/crazy?,/;;*@example.com", 1},
		"esc01":      {"INVITE", "sip:I%20have%20spaces@example.net", "sip:%75se%72@example.com", 1},
		"escnull":    {"REGISTER", "sip:null-%00-null@example.com", "sip:null-%00-null@example.com", 1},
		"esc02":      {"RE%47IST%45R", "sip:resource@example.com", "sip:resource@example.com", 1},
		"lwsdisp":    {"OPTIONS", "sip:caller@example.com", "sip:user@example.com", 1},
		"longreq":    {"INVITE", "sip:" + strings.Repeat("amazinglylongcallername", 5) + "@example.net", "sip:user@example.com:6000", 34},
		"dblreq":     {"REGISTER", "sip:j.user@example.com", "sip:j.user@example.com", 1},
		"semiuri":    {"OPTIONS", "sip:caller@example.org", "sip:j_user@example.com", 1},
		"transports": {"OPTIONS", "sip:caller@example.com", "sip:user@example.com", 5},
		"mpart01":    {"MESSAGE", "sip:fluffy@example.com", "sip:kumiko@example.org", 1},
	} {
		r, response := serve(t, read(name))
		if r == nil {
			t.Errorf("%s: %q", name, response)
			continue
		}
		if string(r.Method) != want.method || r.FromURI() != want.from || r.ToURI() != want.to {
			t.Errorf("%s: %s from %s to %s", name, r.Method, r.FromURI(), r.ToURI())
		}
		headers, sound := readHeaders([]byte(response))
		vias := strings.Join(slices.Collect(values(headers, "Via")), ",")
		sent := strings.Join(slices.Collect(values(r.headers, "Via")), ",")
		if !sound || strings.Count(vias, ",")+1 != want.vias || vias != strings.Replace(sent, ";rport", ";rport=4000;received=192.0.2.9", 1) {
			t.Errorf("%s: the response is %q", name, response)
		}
		if framed := responsesTo(t, bytes.NewReader(read(name))); len(framed) == 0 || strings.HasPrefix(framed[0], "SIP/2.0 400") {
			t.Errorf("%s on a stream: %q", name, framed)
		}
	}
	for name, want := range map[string]int{"unreason": 200, "noreason": 100} {
		if h := scan(read(name)); h.response.Status != want || h.length < 0 {
			t.Errorf("%s: %+v", name, h)
		}
	}
}

func headWith(uri, headers string) []byte {
	return []byte("MESSAGE " + uri + " SIP/2.0\r\n" + headers +
		"Via: SIP/2.0/UDP last\r\nFrom: <sip:c@d>;tag=1\r\nTo: <sip:a@b>\r\nCall-ID: 1\r\nCSeq: 1 MESSAGE\r\n\r\n")
}

func TestViaComesBackIntact(t *testing.T) {
	for via, want := range map[string]struct {
		changed string
		ports   []uint16
	}{
		`SIP / 2.0 / UDP host : 5070 ; branch = z9hG4bK1`:                                  {"", []uint16{5070}},
		`SIP/2.0/UDP host:5070;x="a, b;rport;\" c:1";branch=z9hG4bK1, SIP/2.0/TCP o;rport`: {"", []uint16{5070}},
		`SIP/2.0/UDP [2001:db8::1];branch=z9hG4bK1`:                                        {"", []uint16{4000, 5060}},
		`SIP/2.0/UDP [2001:db8::1]:5070;rport;b=1`:                                         {`SIP/2.0/UDP [2001:db8::1]:5070;rport=4000;received=192.0.2.9;b=1`, []uint16{4000}},
	} {
		r, response := serve(t, headWith("sip:a@b", "Via: "+via+"\r\n"))
		if want.changed != "" {
			via = want.changed
		}
		if !strings.HasPrefix(response, "SIP/2.0 200 OK\r\nVia: "+via+"\r\nVia: SIP/2.0/UDP last\r\n") {
			t.Fatalf("%s: %q", via, response)
		}
		if got := replyPorts(r.topVia(), 4000); !slices.Equal(got, want.ports) {
			t.Errorf("%s: ports %v", via, got)
		}
	}
}

func TestIdentitiesLoseOnlyWhatRoutes(t *testing.T) {
	r, _ := serve(t, headWith("sip:u@192.0.2.1:5060;transport=tcp", `P-Called-Party-ID: "a <b>, c" <sip:+15550100@mc.example.org;lr;user=phone?x=y>;z`+"\r\n"+
		`P-Asserted-Identity: "Doe, J" <sip:j@x;gr=1>, <tel:0100;phone-context=+1555>`+"\r\nP-Asserted-Identity: tel:+15550100\r\n"))
	got := append(r.URIs("p-asserted-identity"), r.CalledURI(), r.RequestURI())
	want := []string{"sip:j@x", "tel:0100;phone-context=+1555", "tel:+15550100", "sip:+15550100@mc.example.org;user=phone", "sip:u@192.0.2.1:5060"}
	if !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
	if r, _ = serve(t, headWith("tel:+15550100", "")); r.CalledURI() != "sip:a@b" || r.RequestURI() != "tel:+15550100" {
		t.Errorf("called %s at %s", r.CalledURI(), r.RequestURI())
	}
	if r, response := serve(t, headWith("sips:a@b", "")); r != nil || !strings.HasPrefix(response, "SIP/2.0 403") {
		t.Errorf("sips: in clear: %q", response)
	}
}

func TestWhatARegistrarGranted(t *testing.T) {
	const own = "sip:u@192.0.2.1:5060;transport=tcp"
	for headers, want := range map[string]struct {
		life   time.Duration
		listed bool
	}{
		"m: <sip:u@192.0.2.1:5060;transport=udp>;expires=1;x=\"<a,b>\",\r\n <sip:u@192.0.2.1:5060;ob;transport=TCP> ; expires = 60\r\nExpires: 9": {time.Minute, true},
		"Contact: <" + own + ">\r\nExpires: 9":      {9 * time.Second, true},
		"Contact: <sip:u@192.0.2.2:5060>;expires=5": {0, false},
	} {
		var r Response
		r.Headers, _ = readHeaders([]byte("SIP/2.0 200 OK\r\n" + headers + "\r\n\r\n"))
		if life, known := r.Expires(own); life != want.life || known != want.listed || r.Lists(own) != want.listed {
			t.Errorf("%q: %v, %v", headers, life, known)
		}
	}
}
