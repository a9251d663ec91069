package display_test

import (
	"bytes"
	"encoding/json"
	"strings"
	"testing"
	"time"
	"unicode"

	"google.golang.org/protobuf/types/known/timestamppb"
	"pgregory.net/rapid"

	"github.com/tetra-iwf/tetra-iwf/internal/testenv/property"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/internal/cli/display"
)

func printed(asJSON bool, write func(*display.Printer)) string {
	var out bytes.Buffer
	p := display.NewPrinter(&out, asJSON)
	write(p)
	if err := p.Flush(); err != nil {
		return err.Error()
	}
	return out.String()
}

func TestANameStaysTextOnItsOwnLine(t *testing.T) {
	drives := func(r rune) bool { return unicode.IsControl(r) || unicode.Is(unicode.Bidi_Control, r) }
	property.Check(t, func(t *rapid.T) {
		name := rapid.StringMatching(`(\x1b\[2J|[\t\r\n\x{9b}\x{202e}"\\]|.)*`).Draw(t, "name")
		write := func(p *display.Printer) { p.Mappings([]*iwfv1.Mapping{{Issi: 2001, Name: name}}, false) }
		for _, asJSON := range []bool{false, true} {
			if line := printed(asJSON, write); strings.ContainsFunc(strings.TrimSuffix(line, "\n"), drives) {
				t.Fatalf("got %q", line)
			}
		}
		var got struct{ Name string }
		if err := json.Unmarshal([]byte(printed(true, write)), &got); err != nil || got.Name != name {
			t.Fatalf("got %q, %v", got.Name, err)
		}
	})
}

func TestAStreamsRowsLineUp(t *testing.T) {
	got := printed(false, func(p *display.Printer) {
		p.Row("ISSI", "PLACE", "NAME")
		p.Row("2000001", "± 20 m", "a")
		_ = p.Flush()
		p.Row("7", "", "b")
		p.Line("")
		p.Row("1", "2")
	})
	const want = "ISSI     PLACE   NAME\n2000001  ± 20 m  a\n7        -       b\n\n1  2\n"
	if got != want {
		t.Errorf("got\n%s", got)
	}
}

func TestAPositionIsNotFlattered(t *testing.T) {
	got := printed(false, func(p *display.Printer) {
		p.Location(&iwfv1.Location{
			Latitude: new(-33.5), Longitude: new(0.0), UncertaintyM: new(19.2), Cached: true,
			FixTime: timestamppb.New(time.Now().Add(-2*time.Hour + 900*time.Millisecond)),
		})
	})
	for _, want := range []string{"-33.500000, 0.000000 ± 20 m", "up to 2h0m", "from memory"} {
		if !strings.Contains(got, want) {
			t.Errorf("no %q in\n%s", want, got)
		}
	}
}

func TestGeoJSONHasLongitudeFirstAndNoPointWithoutAFix(t *testing.T) {
	got := printed(false, func(p *display.Printer) {
		p.FeatureCollection([]*iwfv1.Sighting{
			{McId: "sip:a@b", Location: &iwfv1.Location{Latitude: new(-33.5), Longitude: new(151.25), UncertaintyM: new(20.0)}},
			{McId: "sip:c@b", Cause: "no-fix"},
		})
	})
	const want = `{"type":"FeatureCollection","features":[` +
		`{"type":"Feature","id":"sip:a@b","geometry":{"type":"Point","coordinates":[151.25,-33.5]},"properties":{"mc_id":"sip:a@b","uncertainty_m":20}},` +
		`{"type":"Feature","id":"sip:c@b","geometry":null,"properties":{"cause":"no-fix","mc_id":"sip:c@b"}}]}` + "\n"
	if got != want {
		t.Errorf("got  %swant %s", got, want)
	}
}

func TestSilentTriggersAndARefusalsWarningAreSpeltOut(t *testing.T) {
	got := printed(false, func(p *display.Printer) {
		p.RadioState(&iwfv1.RadioState{Mapping: &iwfv1.Mapping{Issi: 2001}, TriggersSilent: true})
		p.Status(&iwfv1.Status{Peers: []*iwfv1.PeerStatus{{Name: "core", LastRefusal: &iwfv1.Refusal{
			Time: timestamppb.Now(), Of: "Report", Status: 403, Reason: "Forbidden", Warning: "399 core \x1b[2J", Advice: "check the password",
		}}}})
	})
	for _, want := range []string{"triggers confirmed but silent", `403 Forbidden, Warning: 399 core \x1b[2J`, "core: check the password"} {
		if !strings.Contains(got, want) {
			t.Errorf("no %q in\n%s", want, got)
		}
	}
}
