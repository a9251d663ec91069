package lrrp

import (
	"math"
	"time"
)

// Condition is an event that triggers a report. The values were seen on DMR radios.
type Condition uint32

// The known conditions.
const (
	ConditionEmergency Condition = 0x02
	ConditionPTT       Condition = 0x50
)

// Request is the meaning of a document that goes to a radio. A zero field is not sent.
type Request struct {
	Kind Kind
	// ID comes back in each answer and report, and names the trigger to stop.
	ID []byte

	// These ask for items besides the point.
	Time, Uncertainty, Altitude, Direction, Speed, Climb bool
	// Accuracy and AltitudeAccuracy are the errors to aim for, in metres.
	Accuracy, AltitudeAccuracy float64
	// Confidence is the level to aim for, in percent.
	Confidence uint8
	// MaxAge is the age of the oldest fix that will do.
	MaxAge time.Duration

	// The rest of a TriggeredRequest. A trigger is periodic unless it is OneShot.
	OneShot     bool
	Start, Stop time.Time
	Interval    time.Duration
	// Distance is in metres.
	Distance  uint32
	Condition Condition

	// Version is the protocol version that a VersionRequest proposes.
	Version uint32
}

// Document returns the tokens for q. Durations are cut to whole seconds.
func (q Request) Document() Document {
	d := start(q.Kind, q.ID)
	d.addIf(q.Uncertainty && q.Time, tokenAskAccuracyTime)
	d.addIf(q.Uncertainty && !q.Time, tokenAskAccuracy)
	d.addIf(!q.Uncertainty && q.Time, tokenAskTime)
	d.addIf(q.Altitude, tokenAskAltitude)
	d.addIf(q.AltitudeAccuracy != 0, tokenAltitudeAccuracy, math.Ceil(q.AltitudeAccuracy))
	d.addIf(q.Direction, tokenAskDirection)
	d.addIf(q.Accuracy != 0, tokenAccuracy, math.Ceil(q.Accuracy))
	d.addIf(q.Confidence != 0, tokenAskConfidence, float64(q.Confidence))
	d.addIf(q.Speed, tokenAskSpeed)
	d.addIf(q.Climb, tokenAskClimb)
	d.addIf(q.MaxAge != 0, tokenMaxAge, math.Floor(q.MaxAge.Seconds()))
	if q.Kind == TriggeredRequest {
		d.addIf(q.OneShot, tokenOneShot)
		d.addIf(!q.OneShot, tokenPeriodic)
		d.addIf(!q.Start.IsZero(), tokenStartTime, packTime(q.Start))
		d.addIf(!q.Stop.IsZero(), tokenStopTime, packTime(q.Stop))
		d.addIf(q.Interval != 0, tokenInterval, math.Floor(q.Interval.Seconds()))
		d.addIf(q.Distance != 0, tokenDistance, float64(q.Distance))
		d.addIf(q.Condition != 0, tokenCondition, float64(q.Condition))
	}
	d.addIf(q.Version != 0, tokenAskVersion, float64(q.Version))
	return d
}

// Request returns what d asks for, if it is a request. An item that d requires counts as asked for.
func (d Document) Request() (q Request, ok bool) {
	if !d.Kind.isRequest() {
		return q, false
	}
	q.Kind = d.Kind
	for _, e := range d.elements {
		switch v := e.numbers[0]; e.token {
		case tokenID, tokenIDOctet, tokenIDOffset:
			q.ID = d.id(e)
		case tokenAskAccuracy, tokenAskAccuracyTime, tokenAskTime:
			q.Uncertainty, q.Time = e.token != tokenAskTime, e.token != tokenAskAccuracy
		case tokenAskAltitude, tokenAskAltitude + required:
			q.Altitude = true
		case tokenAskDirection, tokenAskDirection + required:
			q.Direction = true
		case tokenAskSpeed, tokenAskSpeed + required:
			q.Speed = true
		case tokenAskClimb, tokenAskClimb + required:
			q.Climb = true
		case tokenAccuracy, tokenAccuracy + 1, tokenAccuracy + required, tokenAccuracy + required + 1:
			q.Accuracy = v
		case tokenAltitudeAccuracy, tokenAltitudeAccuracy + 1, tokenAltitudeAccuracy + required, tokenAltitudeAccuracy + required + 1:
			q.AltitudeAccuracy = v
		case tokenAskConfidence, tokenAskConfidence + required:
			q.Confidence = uint8(v)
		case tokenMaxAge:
			q.MaxAge = time.Duration(v) * time.Second
		case tokenOneShot:
			q.OneShot = true
		case tokenStartTime:
			q.Start = unpackTime(v)
		case tokenStopTime:
			q.Stop = unpackTime(v)
		case tokenInterval, tokenIntervalFloat:
			q.Interval = time.Duration(v * float64(time.Second))
		case tokenDistance:
			q.Distance = uint32(v)
		case tokenCondition:
			q.Condition = Condition(v)
		case tokenAskVersion:
			q.Version = uint32(v)
		}
	}
	return q, true
}
