package mcx

import "strings"

// Service is the MC service that a document belongs to. All three carry the same
// XML under their own names (TS 24.379 annex F.3, TS 24.282 annex D.4, TS 24.281 annex F.3).
type Service uint8

// The services.
const (
	MCPTT Service = iota
	MCData
	MCVideo
)

// names are what tells one service's documents from another's.
type names struct {
	service                                   string
	locationType, locationNamespace           string
	reportingURI, signallingEvent             string
	infoType, infoNamespace, infoRoot, params string
	requestURI, callingUser, callingGroup     string
	uriWrapper, stringWrapper, booleanWrapper string
}

var services = [...]names{MCPTT: namesOf("mcptt"), MCData: namesOf("mcdata"), MCVideo: namesOf("mcvideo")}

func namesOf(s string) names {
	return names{
		service:      s,
		locationType: "application/vnd.3gpp." + s + "-location-info+xml", locationNamespace: "urn:3gpp:ns:" + s + "LocationInfo:1.0",
		reportingURI: s + "-reporting-uri", signallingEvent: "M" + s[1:] + "SignallingEvent",
		infoType: "application/vnd.3gpp." + s + "-info+xml", infoNamespace: "urn:3gpp:ns:" + s + "Info:1.0",
		infoRoot: s + "info", params: s + "-Params",
		requestURI: s + "-request-uri", callingUser: s + "-calling-user-id", callingGroup: s + "-calling-group-id",
		uriWrapper: s + "URI", stringWrapper: s + "String", booleanWrapper: s + "Boolean",
	}
}

// ParseService is the inverse of String, in any case.
func ParseService(name string) (Service, bool) {
	return serviceWith(func(n *names) bool { return strings.EqualFold(n.service, name) })
}

func serviceWith(is func(*names) bool) (Service, bool) {
	for i := range services {
		if is(&services[i]) {
			return Service(i), true
		}
	}
	return MCPTT, false
}

// names takes a number that is no service for MCPTT.
func (s Service) names() *names {
	if s > MCVideo {
		s = MCPTT
	}
	return &services[s]
}

// String returns mcptt, mcdata or mcvideo, as the service's media types and feature tags spell it.
func (s Service) String() string { return s.names().service }

// LocationType returns the media type of the service's location-info document.
func (s Service) LocationType() string { return s.names().locationType }

// InfoType returns the media type of the service's info document.
func (s Service) InfoType() string { return s.names().infoType }
