package lrrp

// token is one row of the tables that drive decoding, encoding and the XML form.
type token struct {
	// parent is the path of the elements round this one, which are not sent.
	parent string
	// name is the element's, followed by its fixed attributes.
	name   string
	fields []field
}

type field struct {
	name   string
	coding coding
}

// The tokens of both directions.
const (
	tokenID       = 0x22
	tokenIDOctet  = 0x23
	tokenIDOffset = 0x24
)

// The tokens of requests. Where the radio must give an item, and need not just
// try to, the token is higher by required.
const (
	tokenInterval         = 0x31
	tokenIntervalFloat    = 0x32 // inferred
	tokenOneShot          = 0x33
	tokenPeriodic         = 0x34
	tokenAskVersion       = 0x3F
	tokenMaxAge           = 0x42
	tokenStartTime        = 0x46
	tokenStopTime         = 0x48
	tokenCondition        = 0x4A
	tokenAskAccuracy      = 0x50
	tokenAskAccuracyTime  = 0x51
	tokenAskTime          = 0x52
	tokenAskNeither       = 0x53
	tokenAskAltitude      = 0x54
	tokenAltitudeAccuracy = 0x55
	tokenAskDirection     = 0x57
	tokenAccuracy         = 0x5F
	tokenAskConfidence    = 0x61
	tokenAskSpeed         = 0x62
	tokenAskClimb         = 0x64
	tokenDistance         = 0x78

	required = 0x12
)

// The tokens of answers and reports, but for the shapes that are only ever read.
const (
	tokenCurrentTime      = 0x30
	tokenFixTime          = 0x34
	tokenVersion          = 0x36
	tokenResult           = 0x37
	tokenSuccess          = 0x38
	tokenResultText       = 0x39
	tokenCircle           = 0x51
	tokenCylinder         = 0x54 // inferred
	tokenCylinderAccuracy = 0x55
	tokenDirection        = 0x56
	tokenHeading          = 0x60
	tokenConfidence       = 0x65
	tokenPoint            = 0x66
	tokenPoint3D          = 0x69
	tokenPoint3DAccuracy  = 0x6A
	tokenSpeed            = 0x6B
	tokenSpeedFloat       = 0x6C
	tokenClimb            = 0x70
)

// The parents and fields that code looks for by name.
const (
	inQuery   = "query-info"
	inTrigger = "trigger" // whichever trigger element came last
	inInfo    = "info-data"
	inShape   = "info-data/shape"

	fieldRadius           = "radius"
	fieldMajor            = "semi-major"
	fieldMinor            = "semi-minor"
	fieldAltitude         = "altitude"
	fieldAltitudeAccuracy = "altitude-acc"
)

var requestTokens, reportTokens = newRequestTokens(), newReportTokens()

func (k Kind) tokens() *[256]token {
	if k.isRequest() {
		return requestTokens
	}
	return reportTokens
}

func flag(parent, name string) token { return token{parent: parent, name: name} }

func valued(parent, name string, c coding) token { return token{parent, name, []field{{name, c}}} }

func withIDs(t *[256]token) *[256]token {
	t[tokenID] = valued("", "request-id", opaque)
	t[tokenIDOctet] = valued("", "request-id", octet)
	t[tokenIDOffset] = valued("", "request-id", uintvar)
	return t
}

func newRequestTokens() *[256]token {
	t := &[256]token{
		tokenInterval:        valued(inTrigger, "interval", uintvar),
		tokenIntervalFloat:   valued(inTrigger, "interval", ufloatvar),
		tokenOneShot:         flag(inTrigger, "oneshot-trigger"),
		tokenPeriodic:        flag(inTrigger, "periodic-trigger"),
		tokenStartTime:       valued(inTrigger, "start-time", timestamp),
		tokenStopTime:        valued(inTrigger, "stop-time", timestamp),
		tokenCondition:       valued(inTrigger, "trg-condition", uintvar),
		tokenDistance:        valued(inTrigger, "trg-distance", uintvar),
		tokenAskVersion:      valued("", "request-protocol-version", uintvar),
		tokenMaxAge:          valued(inQuery, "max-info-age", uintvar),
		tokenAskAccuracy:     flag(inQuery, `ret-info ret-info-accuracy="YES"`),
		tokenAskAccuracyTime: flag(inQuery, `ret-info ret-info-accuracy="YES" ret-info-time="YES"`),
		tokenAskTime:         flag(inQuery, `ret-info ret-info-time="YES"`),
		tokenAskNeither:      flag(inQuery, "ret-info"),
	}
	for up, verb := range map[int]string{0: "request-", required: "require-"} {
		t[up+tokenAskAltitude] = flag(inQuery, verb+"altitude")
		t[up+tokenAskDirection] = flag(inQuery, verb+"direction-hor")
		t[up+tokenAskSpeed] = flag(inQuery, verb+"speed-hor")
		t[up+tokenAskClimb] = flag(inQuery, verb+"speed-vrt")
		t[up+tokenAskConfidence] = valued(inQuery, verb+"lev-conf", octet)
		t[up+tokenAltitudeAccuracy] = valued(inQuery, verb+"altitude-acc", uintvar)
		t[up+tokenAltitudeAccuracy+1] = valued(inQuery, verb+"altitude-acc", ufloatvar)
		t[up+tokenAccuracy] = valued(inQuery, verb+"hor-acc", uintvar)
		t[up+tokenAccuracy+1] = valued(inQuery, verb+"hor-acc", ufloatvar)
	}
	return withIDs(t)
}

func newReportTokens() *[256]token {
	code := field{"result-code", uintvar}
	t := &[256]token{
		tokenCurrentTime: valued(inInfo, "current-time", timestamp),
		tokenFixTime:     valued(inInfo, "info-time", timestamp),
		tokenVersion:     valued("", "protocol-version", uintvar),
		tokenResult:      {"", "result", []field{code}},
		tokenSuccess:     flag("", "result"),
		tokenResultText:  {"", "result", []field{code, {"the result's text", opaque}}},
		tokenDirection:   valued(inInfo, "direction-hor", direction),
		tokenHeading:     valued(inInfo, "heading", direction),
		tokenConfidence:  valued(inInfo, "lev-conf", octet),
		tokenSpeed:       valued(inInfo, "speed-hor", uintvar),
		tokenSpeedFloat:  valued(inInfo, "speed-hor", ufloatvar),
		tokenClimb:       valued(inInfo, "speed-vrt", sfloatvar),
	}
	// Each shape comes flat, with an altitude, and with its accuracy as well;
	// and each of those in integers and in floats. 50, 52 and 54 are inferred.
	shape := func(name string, flat, solid uint8, length, height coding, sizes ...string) {
		fields := []field{{"lat", latitude}, {"long", longitude}}
		for _, size := range sizes {
			fields = append(fields, field{size, length})
		}
		n := len(fields)
		fields = append(fields, field{fieldAltitude, height}, field{fieldAltitudeAccuracy, length})
		t[flat] = token{inShape, name + "-2d", fields[:n]}
		t[solid] = token{inShape, name + "-3d", fields[:n+1]}
		t[solid+1] = token{inShape, name + "-3d", fields}
	}
	shape("point", tokenPoint, 0x67, uintvar, sintvar)
	shape("point", tokenPoint, tokenPoint3D, ufloatvar, sfloatvar)
	shape("circle", 0x50, 0x52, uintvar, sintvar, fieldRadius)
	shape("circle", tokenCircle, tokenCylinder, ufloatvar, sfloatvar, fieldRadius)
	shape("ellipse", 0x5A, 0x5C, uintvar, sintvar, "angle", fieldMajor, fieldMinor)
	shape("ellipse", 0x5B, 0x5E, ufloatvar, sfloatvar, "angle", fieldMajor, fieldMinor)
	return withIDs(t)
}
