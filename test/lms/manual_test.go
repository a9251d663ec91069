package lms

import (
	"net/textproto"
	"os"
	"path/filepath"
	"regexp"
	"testing"
	"time"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/lip"
)

func TestTheManualsMessagesAreValidAndServed(t *testing.T) {
	page, err := os.ReadFile(filepath.Join(testenv.Root(), "docs", "lms.md"))
	testenv.Must(t, err)
	var examples []message
	for _, block := range regexp.MustCompile("(?s)```xml\n(.*?)```").FindAllSubmatch(page, -1) {
		examples = append(examples, message{header: textproto.MIMEHeader{"Content-Type": {typeLocation}}, body: block[1]})
	}
	validate(t, 18, examples)
	request, located, subscription, cancel := examples[0], examples[1].read(t).Report, examples[3], examples[4]
	if off := located.point().Distance(geo.Point{Lat: -33.4489, Lon: -70.6693}); off > 2.5 {
		t.Errorf("the Report is %.1f m from where the page says", off)
	}

	eachPeer(t, patient, func(w world) {
		send := func(m message, issi int) {
			if warnings := w.lms.send(idOf(issi), typeLocation, m.body, 200); warnings != "" {
				w.Errorf("%s: %s", m.body, warnings)
			}
		}
		send(request, 2001)
		gets[*lip.ImmediateRequest](w.air, 2001)
		send(subscription, 2002)
		w.air.holds(2002, 30*time.Second, 200)
		send(cancel, 2002)
		w.air.holds(2002, 0, 0)
	})
}
