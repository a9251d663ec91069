package idmap

import (
	"errors"
	"strings"
	"testing"
)

// The pairs are the examples of RFC 3261 19.1.4, and then its rules one by one.
func TestNormalizeComparesAsRFC3261(t *testing.T) {
	for _, c := range []struct {
		a, b  string
		equal bool
	}{
		{"sip:%61lice@atlanta.com;transport=TCP", "sip:alice@AtLanTa.CoM;Transport=tcp", true},
		{"sip:carol@chicago.com", "sip:carol@chicago.com;newparam=5", true},
		{"sip:carol@chicago.com;security=on", "sip:carol@chicago.com;newparam=5", true},
		{"sip:biloxi.com;transport=tcp;method=REGISTER?to=sip:bob%40biloxi.com", "sip:biloxi.com;method=REGISTER;transport=tcp?to=sip:bob%40biloxi.com", true},
		{"sip:alice@atlanta.com?subject=project%20x&priority=urgent", "sip:alice@atlanta.com?priority=urgent&subject=project%20x", true},
		{"SIP:ALICE@AtLanTa.CoM;Transport=udp", "sip:alice@AtLanTa.CoM;Transport=UDP", false},
		{"sip:bob@biloxi.com", "sip:bob@biloxi.com:5060", false},
		{"sip:bob@biloxi.com", "sip:bob@biloxi.com;transport=udp", false},
		{"sip:bob@biloxi.com", "sip:bob@biloxi.com:6000;transport=tcp", false},
		{"sip:carol@chicago.com", "sip:carol@chicago.com?Subject=next%20meeting", false},
		{"sip:bob@phone21.boxesbybob.com", "sip:bob@192.0.2.4", false},

		{"sip:a@h", "sips:a@h", false},
		{"sip:a@h", "sip:a:secret@h", false},
		{"sip:a@h", "sip:a@h;user=phone", false},
		{"sip:a;b@h", "sip:a%3Bb@h", false},
		{"sip:a%3bb@h", "sip:a%3Bb@h", true},
		{"sip:a@[2001:DB8:0::1]:05060", "sip:a@[2001:db8::1]:5060", true},
		{"sip:zoë@h", "sip:zo%c3%ab@h", true},
		{" sip:a@h\u00a0", "sip:a@h", true},
	} {
		a, errA := Normalize(c.a)
		b, errB := Normalize(c.b)
		if errA != nil || errB != nil || (a == b) != c.equal {
			t.Errorf("%s and %s gave %q (%v) and %q (%v); want equal = %v", c.a, c.b, a, errA, b, errB, c.equal)
		}
	}
}

func TestNormalizeNamesTheFault(t *testing.T) {
	for uri, want := range map[string]string{
		"":                   "not a SIP URI",
		"a@h":                "not a SIP URI",
		"fax:+4912":          "not a SIP URI",
		"tel:4912":           "phone-context",
		"tel:+49x":           "not a telephone number",
		"tel:+":              "not a telephone number",
		"sip:a@h\r\nVia: x":  "control character",
		"sip:a\u202eb@h":     "control character",
		"sip:a b@h":          "space",
		"sip:<a>@h":          "must be written %3C",
		"sip:a%4@h":          "two hex digits",
		"sip:@h":             "no user",
		"sip:a@":             "bad host",
		"sip:a@b@h":          "bad host",
		"sip:a@\u212a.org":   "bad host",
		"sip:a@[fe80::1%lo]": "bad host",
		"sip:a@h:70000":      "bad port",
		"sip:\xff@h":         "not UTF-8",
		"sip:" + long + "@h": "longer than",
	} {
		if _, err := Normalize(uri); !errors.Is(err, ErrInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("Normalize(%.30q) = %v, want %q", uri, err, want)
		}
	}
}

var long = strings.Repeat("a", maxID)

func TestNormalizeOfAPlainURIDoesNotAllocate(t *testing.T) {
	if n := testing.AllocsPerRun(10, func() { _, _ = Normalize("sip:engine-7@tetra.example.org") }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func TestParseISSI(t *testing.T) {
	for text, want := range map[string]ISSI{
		"1": 1, "\x20002001\x20": 2001, "16777214": MaxISSI, "0": 0, "16777215": 0, "4294967297": 0, "-1": 0, "0x10": 0, "": 0,
	} {
		if got, err := ParseISSI(text); got != want || errors.Is(err, ErrInvalid) != (want == 0) {
			t.Errorf("ParseISSI(%q) = %d, %v", text, got, err)
		}
	}
}

// A normal URI is its own normal form by both paths, and is safe in a header or in XML.
func FuzzNormalize(f *testing.F) {
	for _, seed := range []string{"sip:a@h", "SIPS:%61;x:p@[::1]:5;ttl=1;x?b=%20&a=1", "sip:zoë@h.", "sip:h"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, uri string) {
		normal, err := Normalize(uri)
		if err != nil {
			return
		}
		fast, _ := Normalize(normal)
		slow, _ := normalize(normal)
		unsafe := strings.ContainsFunc(normal, func(r rune) bool { return r <= ' ' || r > '~' || strings.ContainsRune(`<>"`, r) })
		if fast != normal || slow != normal || unsafe {
			t.Fatalf("%q gave %q, and then %q and %q", uri, normal, fast, slow)
		}
	})
}
