package lip

// Reason is the reason for sending (6.3.64), and the type of the trigger that gives it (6.3.84).
type Reason uint8

// The reasons.
const (
	ReasonPowerOn Reason = iota
	ReasonPowerOff
	ReasonEmergency
	ReasonPTT
	ReasonStatus
	ReasonTransmitInhibitOn
	ReasonTransmitInhibitOff
	ReasonSystemAccess
	ReasonDMO
	ReasonEnterService
	ReasonServiceLoss
	ReasonCellChange
	ReasonLowBattery
	ReasonCarKitConnected
	ReasonCarKitDisconnected
	ReasonConfigurationRequest
	ReasonArrivalAtDestination
	ReasonArrivalAtPoint
	ReasonApproachingPoint
	ReasonSDSType1
	ReasonUserApplication
	ReasonFixLost
	ReasonFixRegained
	ReasonLeavingPoint
	// ReasonAmbienceListening tells that somebody listens in on the radio. A
	// location server should not pass it on (5.3.23).
	ReasonAmbienceListening
	ReasonTemporaryReporting
	ReasonNormalReporting
	ReasonCallSetup1
	ReasonCallSetup2
	ReasonPositioningOn
	ReasonPositioningOff

	ReasonRequest  Reason = 32
	ReasonInterval Reason = 129
	ReasonDistance Reason = 130
)

var reasonNames = []string{
	"powered on", "powered off", "emergency", "push-to-talk", "status", "transmit inhibit on", "transmit inhibit off",
	"system access", "direct mode on", "enter service", "service loss", "cell change", "low battery",
	"car kit connected", "car kit disconnected", "asks for its configuration", "arrival at destination",
	"arrival at point", "approaching point", "SDS type-1 entered", "user application", "lost ability to locate",
	"regained ability to locate", "leaving point", "ambience listening", "start of temporary reporting",
	"return to normal reporting", "call setup type 1", "call setup type 2", "positioning device on", "positioning device off",
	ReasonRequest:  "response to an immediate request",
	ReasonInterval: "maximum reporting interval",
	ReasonDistance: "maximum reporting distance",
}

func (r Reason) String() string { return nameOf(reasonNames, r) }

// Result is the result code (6.3.68). In a long report it is an [Element].
type Result uint8

// The results.
const (
	ResultSuccess Result = iota
	ResultSystemFailure
	ResultUnspecifiedError
	ResultUnauthorized
	ResultUnknownSubscriber
	ResultAbsentSubscriber
	ResultProviderCongestion
	ResultNetworkCongestion
	ResultUnsupportedVersion
	ResultInsufficientResource
	ResultSyntaxError
	ResultElementNotSupported
	ResultServiceNotSupported
	ResultValueNotSupported
	ResultNotAvailable
	ResultAccuracyNotAchieved
	_
	ResultReportingWillStop
	ResultTimeExpired
	ResultDisallowed
	_
	ResultNoSuchRequest
	ResultUserDisabled
	ResultValuesModified
	ResultAccepted
	ResultAcceptedModified
	ResultTriggersNotSupported
	ResultReportComplete
	ResultBacklogTriggersEmpty

	ResultPositionMethodFailure Result = 81
	ResultTooFewSatellites      Result = 200
	ResultBadGeometry           Result = 201
)

var resultNames = []string{
	"success", "system failure", "unspecified error", "unauthorized application", "unknown subscriber",
	"absent subscriber", "congestion in provider", "congestion in mobile network", "unsupported version",
	"insufficient resource", "syntax error", "protocol element not supported", "service not supported",
	"protocol element value not supported", "information not currently available", "required accuracy not achieved",
	"", "reporting will stop", "time expired", "disallowed by local regulations", "", "no such request",
	"user disabled reporting", "parameter values modified", "accepted", "accepted in part or modified",
	"triggers not supported", "report complete", "backlog trigger set empty",
	ResultPositionMethodFailure: "position method failure",
	ResultTooFewSatellites:      "too few positioning entities",
	ResultBadGeometry:           "bad positioning geometry",
}

func (r Result) String() string { return nameOf(resultNames, r) }

// NoFix reports whether the sender says that it could not find its position.
func (r Result) NoFix() bool {
	return r == ResultPositionMethodFailure || r == ResultTooFewSatellites || r == ResultBadGeometry
}
