package lms

import (
	"slices"
	"strings"
	"testing"

	"github.com/tetra-iwf/tetra-iwf/lip"
)

func TestAGroupAndAnAliasAreAnsweredByTheirMembers(t *testing.T) {
	const company, officer = "sip:company-7@mc.example.org", "sip:duty-officer@mc.example.org"
	eachPeer(t, patient, func(w world) {
		w.gateway.Do("group", "add", company, "2001-2002", commanderID)
		w.gateway.Do("group", "add", officer, idOf(2007), "--alias")
		request := sample(w.T, "request.xml")
		located := lipReports(w.T)[slices.IndexFunc(lipReports(w.T), func(s said) bool { return s.Want.Latitude != nil && !s.timed() && *s.Want.Reason != 2 })]
		answeredBy := func(uri, contentType string, body []byte, issis ...int) {
			w.Helper()
			if warnings := w.lms.send(uri, contentType, body, 200); warnings != "" {
				w.Errorf("warnings: %s", warnings)
			}
			for _, issi := range issis {
				gets[*lip.ImmediateRequest](w.air, issi)
				w.air.says(issi, located.SDS, 4*len(located.SDS))
				r := w.nextReport()
				w.check(r, located)
				if r.ID != "r-17" || r.Target != idOf(issi) {
					w.Errorf("for %d: %+v", issi, r)
				}
			}
		}
		answeredBy(company, typeLocation, request, 2001, 2002)
		answeredBy(gatewayID, typeMixed, forTargets(request, company, idOf(2002)), 2001, 2002)
		byAlias := beside(request, typeInfo, `<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params><anyExt><location-of-functional-alias-URI type="Normal">`+
			`<mcpttURI>`+officer+`</mcpttURI></location-of-functional-alias-URI></anyExt></mcptt-Params></mcpttinfo>`)
		answeredBy(gatewayID, typeMixed, byAlias, 2007)

		w.gateway.Do("group", "update", officer, "--members", "")
		if warnings := w.lms.send(gatewayID, typeMixed, byAlias, 404); !strings.Contains(warnings, officer) {
			w.Errorf("an alias that nobody holds: %s", warnings)
		}
	})
}
