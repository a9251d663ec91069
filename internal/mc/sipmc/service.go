package sipmc

import (
	"strings"

	"github.com/tetra-iwf/tetra-iwf/mcx"
)

// warningCodes are those that differ between the services, as they start a Warning's text.
type warningCodes struct{ noTarget, mayNotRequest, mayNotConfigure string }

// serviceCodes are from clause 4.4 of TS 24.379 and TS 24.281, and clause 4.9 of TS 24.282.
var serviceCodes = [...]warningCodes{
	mcx.MCPTT:   {"192 ", "193 ", "194 "},
	mcx.MCData:  {"244 ", "245 ", "246 "},
	mcx.MCVideo: {"191 ", "192 ", "193 "},
}

// codes returns those of the service that asked.
func (x *exchange) codes() warningCodes { return serviceCodes[x.body.Service] }

func (x *exchange) noTarget() string { return x.codes().noTarget + "no target given" }

const icsiStem = "urn:urn-7:3gpp-service.ims.icsi."

// icsiTag returns the feature tag that has a service's identifier.
func icsiTag(s mcx.Service) string {
	return `+g.3gpp.icsi-ref="` + strings.ReplaceAll(icsiStem, ":", "%3A") + s.String() + `"`
}

// serviceHeaders are the header lines that mark a MESSAGE as each service's.
var serviceHeaders = func() (all [len(serviceCodes)]string) {
	for i := range all {
		s := mcx.Service(i)
		all[i] = "P-Asserted-Service: " + icsiStem + s.String() + "\r\nAccept-Contact: *;" + icsiTag(s) + ";require;explicit\r\n"
		if s != mcx.MCPTT {
			all[i] += "Accept-Contact: *;+g.3gpp." + s.String() + ";require;explicit\r\n"
		}
	}
	return all
}()

func headersIn(identity string, s mcx.Service) string {
	return "P-Asserted-Identity: <" + identity + ">\r\n" + serviceHeaders[s]
}

// Headers returns the header lines that mark a MESSAGE from identity as MCPTT's.
func Headers(identity string) string { return headersIn(identity, mcx.MCPTT) }

var acceptHeader = func() [2]string {
	var types []string
	for i := range serviceCodes {
		types = append(types, mcx.Service(i).LocationType(), mcx.Service(i).InfoType())
	}
	return [2]string{"Accept", strings.Join(append(types, mcx.TypeResourceList, "multipart/mixed"), ", ")}
}()
