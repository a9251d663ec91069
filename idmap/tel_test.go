package idmap

import (
	"slices"
	"testing"
)

func TestTelephoneNumbers(t *testing.T) {
	for uri, want := range map[string]string{
		"tel:+15550100":                        "tel:+15550100",
		"TEL:+1-555-(01).00":                   "tel:+15550100",
		"tel:7042;Phone-Context=Example.COM":   "tel:7042;phone-context=example.com",
		"tel:863-1234;phone-context=+1-914-55": "tel:8631234;phone-context=+191455",
	} {
		if got, err := Normalize(uri); got != want {
			t.Errorf("%q became %q, %v", uri, got, err)
		}
	}
	for id, want := range map[string][]string{
		"sip:+15550100@h;user=phone":  {"sip:+15550100@h", "tel:+15550100"},
		"sip:+15550100@h":             {"sip:+15550100@h;user=phone", "tel:+15550100"},
		"sip:+1-5550100@h;user=phone": {"sip:+1-5550100@h", "sip:+15550100@h;user=phone", "sip:+15550100@h", "tel:+15550100"},
		"sip:+alice@h":                nil,
		"sip:2001@h":                  nil,
		"tel:+15550100":               nil,
	} {
		if got := OtherSpellings(id); !slices.Equal(got, want) {
			t.Errorf("%q may be %q", id, got)
		}
	}
}
