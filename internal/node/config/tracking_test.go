package config

import (
	"slices"
	"strings"
	"testing"

	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
)

func TestAColonInAListNeedsNoQuotes(t *testing.T) {
	rule := testenv.Value(Parse("iwf.yaml", []byte(
		"policy:\n  - {effect: allow, hours: [06:00-18:00, Sat 22:00-6:00 ], targets: [2001,sip:a@x.org:5060], time_zone: UTC}\n"))).Policy[0]
	if !slices.Equal(rule.Hours, []string{"06:00-18:00", "Sat 22:00-6:00"}) || !slices.Equal(rule.Targets, []string{"2001", "sip:a@x.org:5060"}) {
		t.Errorf("read %+v", rule)
	}
}

func TestAMistakenLimitOnTrackingHasItsKey(t *testing.T) {
	for text, want := range map[string]string{
		"policy: [{effect: allow, hours: [Sat,Sun 08:00-12:00], time_zone: UTC}]": `policy[0].hours[0]: "Sat" is not a window`,
		"policy: [{effect: allow, hours: [Mon: 08:00-12:00], time_zone: UTC}]":    "policy[0].hours[0]: must be one value",
		"policy: [{effect: allow, hours: [08:00-12:00], time_zone: Oslo}]":        `policy[0].time_zone: "Oslo" is not the IANA name`,
		"tetra: {tracking_off_statuses: [0x8100]}":                                "tetra.tracking_off_statuses: needs tracking_on_statuses",
		"tetra: {tracking_off_statuses: [0], tracking_on_statuses: [1]}":          "tetra.tracking_off_statuses[0]: 0x0000 is an emergency",
		"tetra: {tracking_off_statuses: [1], tracking_on_statuses: [0xFE00]}":     "is an acknowledgement",
		"tetra: {tracking_off_statuses: [32768], tracking_on_statuses: [0x8000]}": "both off and on",
	} {
		if _, err := Parse("iwf.yaml", []byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", text, err, want)
		}
	}
}
