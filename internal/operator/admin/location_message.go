package admin

import (
	"fmt"
	"slices"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// detailNames is in the order of the bits of iwf.Details.
var detailNames = []string{"altitude", "velocity", "accuracy"}

func timeMessage(t time.Time) *timestamppb.Timestamp {
	if t.IsZero() {
		return nil
	}
	return timestamppb.New(t)
}

func durationMessage(d time.Duration) *durationpb.Duration {
	if d == 0 {
		return nil
	}
	return durationpb.New(d)
}

func causeName(c iwf.Cause) string {
	if c == iwf.CauseNone {
		return ""
	}
	return c.String()
}

func locationMessage(id string, issi idmap.ISSI, r iwf.Report) *iwfv1.Location {
	l := &iwfv1.Location{
		McId: id, Issi: uint32(issi), ReceiveTime: timeMessage(r.Received),
		Cause: causeName(r.Cause), Emergency: r.Emergency, Cached: r.Cached,
	}
	if r.Reason != iwf.ReasonUnspecified {
		l.Reason = r.Reason.String()
	}
	if r.HasStatus {
		l.Status = new(uint32(r.Status))
	}
	if p := r.Position; r.Located {
		l.Latitude, l.Longitude, l.UncertaintyM = new(p.Lat), new(p.Lon), p.Uncertainty.Pointer()
		l.AltitudeM, l.AltitudeUncertaintyM = p.Altitude.Pointer(), p.AltitudeUncertainty.Pointer()
		l.SpeedKmh, l.HeadingDeg, l.ClimbKmh = p.Speed.Pointer(), p.Heading.Pointer(), p.Climb.Pointer()
		l.FixTime, l.TimeExact, l.Doubtful = timeMessage(r.Time), r.Exact, r.Doubtful
	}
	return l
}

// statusMessage returns nil if there has been no status.
func statusMessage(value uint16, at time.Time) *iwfv1.StatusMessage {
	if at.IsZero() {
		return nil
	}
	return &iwfv1.StatusMessage{Value: new(uint32(value)), Time: timeMessage(at)}
}

// RegistrationMessage returns the registration of the user called id.
func RegistrationMessage(id string, r iwf.Registration) *iwfv1.Registration {
	return &iwfv1.Registration{McId: id, Peer: r.Peer, State: r.State, ExpireTime: timeMessage(r.Expires), Problem: validText(r.Problem)}
}

// lastLocation returns nil if there has been no position.
func lastLocation(m idmap.Mapping, r iwf.Report) *iwfv1.Location {
	if !r.Located {
		return nil
	}
	return locationMessage(m.MCID, m.ISSI, r)
}

func pointMessage(p geo.Point) *iwfv1.Point { return &iwfv1.Point{Latitude: p.Lat, Longitude: p.Lon} }

func pointOf(p *iwfv1.Point) geo.Point { return geo.Point{Lat: p.GetLatitude(), Lon: p.GetLongitude()} }

func triggerMessage(t iwf.Trigger) *iwfv1.Trigger {
	message := &iwfv1.Trigger{Kind: t.Kind.String(), Value: t.Value}
	if t.Kind == iwf.KindEnter || t.Kind == iwf.KindExit {
		message.Center = pointMessage(t.Center)
	}
	return message
}

func criterionMessage(c iwf.Criterion) *iwfv1.Criterion {
	message := &iwfv1.Criterion{
		Id: c.ID, Kind: c.Kind.String(), Value: c.Value, InEmergency: c.InEmergency, InnerBorderM: c.InnerBorder, OuterBorderM: c.OuterBorder,
	}
	if a := c.Adaptive; c.Kind == iwf.KindAdaptive {
		message.Adaptive = &iwfv1.Adaptive{
			MinPeriodS: a.MinPeriod, MinDistanceM: a.MinDistance, PersistencePeriodS: a.PersistencePeriod, AdditionalTimeS: a.AdditionalTime,
		}
	}
	switch a := c.Area; {
	case a == nil:
	case len(a.Corners) > 0:
		message.Area = &iwfv1.Area{Corners: convertAll(a.Corners, pointMessage)}
	default:
		message.Area = &iwfv1.Area{Center: pointMessage(a.Center), RadiusM: a.Radius, StartDeg: a.Start, SweepDeg: a.Sweep}
	}
	return message
}

func criterionOf(message *iwfv1.Criterion) (iwf.Criterion, error) {
	adaptive := message.GetAdaptive()
	c := iwf.Criterion{
		ID: message.GetId(), Value: message.GetValue(), InEmergency: message.GetInEmergency(),
		InnerBorder: message.GetInnerBorderM(), OuterBorder: message.GetOuterBorderM(),
		Adaptive: iwf.Adaptive{
			MinPeriod: adaptive.GetMinPeriodS(), MinDistance: adaptive.GetMinDistanceM(),
			PersistencePeriod: adaptive.GetPersistencePeriodS(), AdditionalTime: adaptive.GetAdditionalTimeS(),
		},
	}
	for kind := iwf.KindInterval; kind <= iwf.KindAdaptive; kind++ {
		if kind.String() == message.GetKind() {
			c.Kind = kind
		}
	}
	if c.Kind == iwf.KindOther {
		return c, invalid("kind", "%.40q is not a kind of trigger", message.GetKind())
	}
	if a := message.GetArea(); a != nil {
		if len(a.GetCorners()) == 0 && a.GetCenter() == nil {
			return c, invalid("area", "needs corners or a centre")
		}
		c.Area = &geo.Area{
			Corners: convertAll(a.GetCorners(), pointOf),
			Center:  pointOf(a.GetCenter()), Radius: a.GetRadiusM(), Start: a.GetStartDeg(), Sweep: a.GetSweepDeg(),
		}
		if err := c.Area.Validate(); err != nil {
			return c, invalid("area", "%v", err)
		}
	}
	return c, nil
}

func (a *API) subscriptionMessage(s iwf.Subscription) *iwfv1.Subscription {
	m, _ := a.o.Directory.ByID(s.Target)
	message := &iwfv1.Subscription{
		McId: s.Target, Issi: uint32(m.ISSI), Watcher: &iwfv1.Watcher{Sink: s.Watcher.Sink, Id: s.Watcher.ID},
		Criteria: convertAll(s.Criteria, criterionMessage), MinInterval: durationMessage(s.MinInterval),
		ExpireTime: timeMessage(s.Expires), Paused: s.Paused,
	}
	for bit, name := range detailNames {
		if s.Details&(1<<bit) != 0 {
			message.Details = append(message.Details, name)
		}
	}
	return message
}

func termsOf(message *iwfv1.Subscription) (iwf.Terms, error) {
	t := iwf.Terms{MinInterval: message.GetMinInterval().AsDuration()}
	if len(message.GetCriteria()) == 0 {
		return t, invalid("criteria", "a subscription needs a trigger")
	}
	for i, criterion := range message.GetCriteria() {
		c, err := criterionOf(criterion)
		if err != nil {
			return t, within(fmt.Sprintf("criteria[%d]", i), err)
		}
		t.Criteria = append(t.Criteria, c)
	}
	for _, name := range message.GetDetails() {
		bit := slices.Index(detailNames, name)
		if bit < 0 {
			return t, invalid("details", "%.40q is not altitude, velocity or accuracy", name)
		}
		t.Details |= 1 << bit
	}
	if expires := message.GetExpireTime(); expires != nil {
		t.Expires = expires.AsTime()
		if !expires.IsValid() || !t.Expires.After(time.Now()) {
			return t, invalid("expire_time", "must be in the future")
		}
	}
	return t, nil
}

func restrictionMessage(r iwf.Restriction) *iwfv1.Restriction {
	if r == (iwf.Restriction{}) {
		return nil
	}
	return &iwfv1.Restriction{MinInterval: durationMessage(r.MinInterval), Factor: r.Factor, Duration: durationMessage(r.For)}
}

func restrictionOf(message *iwfv1.Restriction) (iwf.Restriction, error) {
	r := iwf.Restriction{MinInterval: message.GetMinInterval().AsDuration(), Factor: message.GetFactor(), For: message.GetDuration().AsDuration()}
	switch {
	case r.MinInterval < 0:
		return r, invalid("min_interval", "must not be negative")
	case r.For < 0:
		return r, invalid("duration", "must not be negative")
	case r.Factor != 0 && !(r.Factor >= 1 && r.Factor <= 1000):
		return r, invalid("factor", "must be from 1 to 1000")
	}
	return r, nil
}
