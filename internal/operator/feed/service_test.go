package feed

import (
	"testing"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
)

func TestAUserIsNamedByTheIDOfAnyService(t *testing.T) {
	m := idmap.Mapping{MCID: "sip:a@ptt", ISSI: 1, MCDataID: "sip:a@data", MCVideoID: "sip:a@video"}
	for entry, want := range map[string]bool{"sip:a@ptt": true, "sip:a@data": true, "sip:*@video": true, "sip:b@data": false} {
		u, err := parseUsers([]string{entry})
		testenv.Must(t, err)
		if u.covers(m) != want {
			t.Errorf("%s: want %v", entry, want)
		}
	}
}
