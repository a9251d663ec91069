package lrrp

import "fmt"

// Result is a result code.
type Result uint32

// The known results.
const (
	ResultSuccess           Result = 0x00
	ResultSystemFailure     Result = 0x01
	ResultUnauthorized      Result = 0x03
	ResultUnknownSubscriber Result = 0x04
	ResultAbsentSubscriber  Result = 0x05
	ResultBadRequest        Result = 0x0A
	ResultNoFix             Result = 0x0F
	ResultNotAttainableNow  Result = 0x10
	ResultReportingWillStop Result = 0x11
	ResultTimeExpired       Result = 0x12
	ResultDisallowed        Result = 0x13
	ResultNothingAvailable  Result = 0x14
	ResultNoSuchRequest     Result = 0x15
	ResultDuplicateID       Result = 0x16
	ResultTooFewSatellites  Result = 0x200
)

var resultNames = map[Result]string{
	ResultSuccess:           "success",
	ResultSystemFailure:     "system failure",
	ResultUnauthorized:      "unauthorized application",
	ResultUnknownSubscriber: "unknown subscriber",
	ResultAbsentSubscriber:  "absent subscriber",
	ResultBadRequest:        "bad request",
	ResultNoFix:             "no fix",
	ResultNotAttainableNow:  "not attainable now",
	ResultReportingWillStop: "reporting will stop",
	ResultTimeExpired:       "time expired",
	ResultDisallowed:        "disallowed by local regulations",
	ResultNothingAvailable:  "nothing available",
	ResultNoSuchRequest:     "no such request",
	ResultDuplicateID:       "duplicate request id",
	ResultTooFewSatellites:  "too few satellites",
}

func (r Result) String() string {
	if name, known := resultNames[r]; known {
		return name
	}
	return fmt.Sprintf("result %#x", uint32(r))
}

// NoFix reports whether the radio says that it does not know where it is.
func (r Result) NoFix() bool {
	return r == ResultNoFix || r == ResultNotAttainableNow || r == ResultNothingAvailable || r == ResultTooFewSatellites
}
