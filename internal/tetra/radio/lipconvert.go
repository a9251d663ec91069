package radio

import (
	"math"
	"slices"
	"time"

	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/lip"
)

var lipReasons = [256]iwf.Reason{
	lip.ReasonPowerOn:              iwf.ReasonPowerOn,
	lip.ReasonPowerOff:             iwf.ReasonPowerOff,
	lip.ReasonEmergency:            iwf.ReasonEmergency,
	lip.ReasonPTT:                  iwf.ReasonTalk,
	lip.ReasonStatus:               iwf.ReasonStatus,
	lip.ReasonTransmitInhibitOn:    iwf.ReasonTransmitInhibitOn,
	lip.ReasonTransmitInhibitOff:   iwf.ReasonTransmitInhibitOff,
	lip.ReasonSystemAccess:         iwf.ReasonLogOn,
	lip.ReasonDMO:                  iwf.ReasonDirectMode,
	lip.ReasonEnterService:         iwf.ReasonServiceRegained,
	lip.ReasonServiceLoss:          iwf.ReasonServiceLost,
	lip.ReasonCellChange:           iwf.ReasonCellChange,
	lip.ReasonLowBattery:           iwf.ReasonLowBattery,
	lip.ReasonCarKitConnected:      iwf.ReasonCarKitOn,
	lip.ReasonCarKitDisconnected:   iwf.ReasonCarKitOff,
	lip.ReasonConfigurationRequest: iwf.ReasonConfigure,
	lip.ReasonArrivalAtDestination: iwf.ReasonArrival,
	lip.ReasonArrivalAtPoint:       iwf.ReasonArrival,
	lip.ReasonApproachingPoint:     iwf.ReasonApproaching,
	lip.ReasonSDSType1:             iwf.ReasonUser,
	lip.ReasonUserApplication:      iwf.ReasonUser,
	lip.ReasonFixLost:              iwf.ReasonFixLost,
	lip.ReasonFixRegained:          iwf.ReasonFixRegained,
	lip.ReasonLeavingPoint:         iwf.ReasonLeaving,
	lip.ReasonAmbienceListening:    iwf.ReasonRequest, // as 5.3.23 suggests
	lip.ReasonTemporaryReporting:   iwf.ReasonRestricted,
	lip.ReasonNormalReporting:      iwf.ReasonUnrestricted,
	lip.ReasonCallSetup1:           iwf.ReasonCallSetup,
	lip.ReasonCallSetup2:           iwf.ReasonCallSetup,
	lip.ReasonPositioningOn:        iwf.ReasonPositioningOn,
	lip.ReasonPositioningOff:       iwf.ReasonPositioningOff,
	lip.ReasonRequest:              iwf.ReasonRequest,
	lip.ReasonInterval:             iwf.ReasonInterval,
	lip.ReasonDistance:             iwf.ReasonDistance,
}

// ReasonFromLIP gives a reserved reason as unspecified, and ambience listening as a request.
func ReasonFromLIP(r lip.Reason) iwf.Reason { return lipReasons[r] }

// ReasonToLIP gives an unspecified reason as "user application", since a report must have one.
func ReasonToLIP(r iwf.Reason) lip.Reason {
	switch code := slices.Index(lipReasons[:], r); {
	case r == iwf.ReasonRequest:
		return lip.ReasonRequest
	case r == iwf.ReasonUnspecified || r == iwf.ReasonUser || code < 0:
		return lip.ReasonUserApplication
	default:
		return lip.Reason(code)
	}
}

func causeFromLIP(r lip.Result) iwf.Cause {
	switch r {
	case lip.ResultUnauthorized, lip.ResultDisallowed:
		return iwf.CauseRefused
	case lip.ResultUserDisabled:
		return iwf.CauseDisabled
	case lip.ResultUnknownSubscriber:
		return iwf.CauseUnknown
	case lip.ResultAbsentSubscriber:
		return iwf.CauseSilent
	case lip.ResultProviderCongestion, lip.ResultNetworkCongestion:
		return iwf.CauseCongested
	}
	if r == lip.ResultSuccess || r == lip.ResultNotAvailable || r == lip.ResultAccuracyNotAchieved || r.NoFix() {
		return iwf.CauseNoFix
	}
	return iwf.CauseFailed
}

// CauseToLIP returns the result code of a report that has no position.
func CauseToLIP(c iwf.Cause) lip.Result {
	switch c {
	case iwf.CauseNone:
		return lip.ResultSuccess
	case iwf.CauseNoFix:
		return lip.ResultPositionMethodFailure
	case iwf.CauseRefused:
		return lip.ResultUnauthorized
	case iwf.CauseDisabled:
		return lip.ResultUserDisabled
	case iwf.CauseUnknown:
		return lip.ResultUnknownSubscriber
	case iwf.CauseSilent, iwf.CauseUnreachable, iwf.CauseListenOnly:
		return lip.ResultAbsentSubscriber
	case iwf.CauseCongested:
		return lip.ResultProviderCongestion
	case iwf.CauseRevoked:
		return lip.ResultReportingWillStop
	}
	return lip.ResultSystemFailure
}

func answerFromLIP(op iwf.Ops, r lip.Result) *iwf.Answer {
	a := &iwf.Answer{Op: op, Text: r.String()}
	switch r {
	case lip.ResultSuccess, lip.ResultAccepted, lip.ResultReportComplete, lip.ResultBacklogTriggersEmpty:
		a.Text = ""
	case lip.ResultValuesModified, lip.ResultAcceptedModified:
		a.Result = iwf.ResultModified
	case lip.ResultTriggersNotSupported, lip.ResultServiceNotSupported, lip.ResultElementNotSupported,
		lip.ResultValueNotSupported, lip.ResultUnsupportedVersion, lip.ResultSyntaxError:
		a.Result = iwf.ResultUnsupported
	case lip.ResultUnauthorized, lip.ResultDisallowed:
		a.Result = iwf.ResultRefused
	case lip.ResultUserDisabled:
		a.Result = iwf.ResultDisabled
	case lip.ResultUnknownSubscriber:
		a.Result = iwf.ResultUnknown
	case lip.ResultReportingWillStop, lip.ResultTimeExpired:
		a.Result = iwf.ResultStopped
	default:
		a.Result = iwf.ResultFailed
	}
	return a
}

var lipTriggers = map[iwf.Kind]lip.Reason{
	iwf.KindInterval:   lip.ReasonInterval,
	iwf.KindDistance:   lip.ReasonDistance,
	iwf.KindCellChange: lip.ReasonCellChange,
	iwf.KindPowerOn:    lip.ReasonPowerOn,
	iwf.KindLogOn:      lip.ReasonSystemAccess,
	iwf.KindTalk:       lip.ReasonPTT,
	iwf.KindEmergency:  lip.ReasonEmergency,
	iwf.KindEnter:      lip.ReasonApproachingPoint,
	iwf.KindExit:       lip.ReasonLeavingPoint,
}

// TriggerToLIP rounds an interval or a distance down, and a circle up. It is false if LIP has no such trigger.
func TriggerToLIP(t iwf.Trigger) (coded lip.Trigger, ok bool) {
	coded.Recurring = true
	coded.Type, ok = lipTriggers[t.Kind]
	switch t.Kind {
	case iwf.KindInterval:
		coded.Interval, ok = lip.MaxIntervalOf(seconds(t.Value))
	case iwf.KindDistance:
		coded.Distance, ok = lip.MaxDistanceOf(float64(t.Value))
	case iwf.KindEnter, iwf.KindExit:
		coded.Point = lip.PointOf(t.Center)
		radius := float64(t.Value)
		if center := coded.Point.Degrees(); center != t.Center {
			radius += math.Ceil(center.Distance(t.Center))
		}
		coded.Radius = lip.UncertaintyOf(radius)
		ok = t.Center.Valid() && coded.Radius != lip.UncertaintyUnknown
	}
	return coded, ok
}

// TriggerFromLIP gives as [iwf.KindOther] a trigger that the gateway has no kind for, or that fires only once.
func TriggerFromLIP(coded lip.Trigger) iwf.Trigger {
	other := iwf.Trigger{Kind: iwf.KindOther, Value: uint32(coded.Type)}
	for kind, reason := range lipTriggers {
		if reason != coded.Type {
			continue
		}
		// These two always recur (table 6.118).
		switch radius, bounded := coded.Radius.Metres(); {
		case kind == iwf.KindInterval:
			return iwf.Trigger{Kind: kind, Value: uint32(coded.Interval.Duration() / time.Second)}
		case kind == iwf.KindDistance:
			return iwf.Trigger{Kind: kind, Value: uint32(coded.Distance.Metres())}
		case !coded.Recurring || !bounded:
			return other
		case kind == iwf.KindEnter || kind == iwf.KindExit:
			// Cut to whole metres, the radius rounds up to the same code again.
			return iwf.Trigger{Kind: kind, Value: uint32(radius), Center: coded.Point.Degrees()}
		}
		return iwf.Trigger{Kind: kind}
	}
	return other
}

// longestValidity is the longest time that temporary control can name.
const longestValidity = 70 * time.Minute

func restrictionToLIP(r iwf.Restriction) *lip.TemporaryControlRequest {
	p := &lip.TemporaryControlRequest{WantAck: true}
	if r == (iwf.Restriction{}) {
		return p
	}
	p.Validity = lip.ValidityUntilNotified
	if r.For > 0 {
		p.Validity = lip.ValidityOf(min(r.For, longestValidity))
	}
	var limits lip.TemporaryParameters
	if r.Factor > 1 {
		limits = append(limits, lip.TemporaryParameter{Type: lip.TemporaryDistanceFactor, Factor: lip.FactorOf(r.Factor)})
	}
	// A request must hold a parameter, and the shortest interval changes the least.
	if r.MinInterval > 0 || r.Factor <= 1 {
		limits = append(limits, lip.TemporaryParameter{Type: lip.TemporaryInterval, Interval: lip.MinIntervalOf(r.MinInterval)})
	}
	if r.Factor > 1 {
		limits = append(limits, lip.TemporaryParameter{Type: lip.TemporaryIntervalFactor, Factor: lip.FactorOf(r.Factor)})
	}
	p.Elements = lip.Elements{limits}
	return p
}

// RestrictionFromLIP returns what p says of the time between reports. Only the return to normal gives the zero Restriction.
func RestrictionFromLIP(p *lip.TemporaryControlRequest) iwf.Restriction {
	if p.Validity == lip.ValidityReturnToNormal {
		return iwf.Restriction{}
	}
	r := iwf.Restriction{Factor: 1}
	r.For, _ = p.Validity.Duration()
	for _, limit := range slices.Concat(lip.All[lip.TemporaryParameters](p.Elements)...) {
		switch limit.Type {
		case lip.TemporaryInterval:
			r.MinInterval = max(r.MinInterval, limit.Interval.Duration())
		case lip.TemporaryIntervalFactor:
			times, _ := limit.Factor.Times()
			r.Factor = max(r.Factor, times)
		}
	}
	return r
}
