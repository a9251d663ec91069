package fleet

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
	"github.com/tetra-iwf/tetra-iwf/lip"
)

// maxBacklog is the size of a radio's backlog. When it is full the oldest report goes.
const maxBacklog = 1000

// lipRadio has one set of triggers and one counter for them all (5.3.20).
// This file has its reporting, and lip_commands.go its answers.
type lipRadio struct {
	*Unit
	// address is the one place for all reports but answers, whoever set the trigger (4.3.2).
	address  idmap.ISSI
	flags    lip.Flags
	basic    lip.ParametersRequest
	hasBasic bool
	triggers []*heldTrigger
	control  control
	last     counter
	// delayed is a report that waits for the end of the minimum interval, and quietSince its start.
	delayed    *heldTrigger
	quietSince time.Time
	backlog    []lip.Report
}

// order is the form of a report. Its elements last as long as their trigger or request, and go before the basic parameters (5.3.2).
type order struct {
	form   lip.ReportType
	wanted lip.Elements
}

type heldTrigger struct {
	lip.Trigger
	order
	programmed  bool
	start, stop time.Time
	// inside is on which side of its circle the radio last was.
	inside bool
}

func (t Trigger) coded() lip.Trigger {
	coded := lip.Trigger{Type: t.Reason, Recurring: true}
	switch t.Reason {
	case lip.ReasonInterval:
		coded.Interval, _ = lip.MaxIntervalOf(time.Duration(t.Value) * time.Second)
	case lip.ReasonDistance:
		coded.Distance, _ = lip.MaxDistanceOf(float64(t.Value))
	case lip.ReasonApproachingPoint, lip.ReasonLeavingPoint:
		coded.Point, coded.Radius = lip.PointOf(t.Center), lip.UncertaintyOf(float64(t.Value))
	case lip.ReasonArrivalAtPoint:
		coded.Point = lip.PointOf(t.Center)
	default:
		coded.Value = uint16(t.Value)
	}
	return coded
}

func (h *heldTrigger) plain() Trigger {
	t := Trigger{Reason: h.Type, Value: uint32(h.Value), Center: h.Point.Degrees()}
	switch h.Type {
	case lip.ReasonInterval:
		t.Value = uint32(h.Interval.Duration().Seconds())
	case lip.ReasonDistance:
		t.Value = uint32(h.Distance.Metres())
	case lip.ReasonApproachingPoint, lip.ReasonLeavingPoint:
		radius, _ := h.Radius.Metres()
		t.Value = uint32(math.Ceil(radius))
	}
	return t
}

// is reports whether t names this trigger (6.3.83).
func (h *heldTrigger) is(t lip.Trigger) bool {
	return h.Type == t.Type && h.Value == t.Value && h.Point == t.Point
}

func (r *lipRadio) forget() {
	r.flags, r.triggers, r.hasBasic = lip.FlagReporting|lip.FlagBacklog, nil, false
	r.address = r.server()
	r.basic = lip.ParametersRequest{ReportType: lip.ReportShort}
	for _, t := range r.spec.Programmed {
		r.hold(&heldTrigger{Trigger: t.coded(), order: r.ownOrder(), programmed: true})
	}
}

// ownOrder is that of the reports which nobody asked for.
func (r *lipRadio) ownOrder() order { return order{form: r.basic.ReportType} }

func (r *lipRadio) hold(h *heldTrigger) {
	h.inside = r.depth(h) >= 0
	r.triggers = append(slices.DeleteFunc(r.triggers, func(old *heldTrigger) bool { return old.is(h.Trigger) }), h)
}

func (r *lipRadio) find(reason lip.Reason, value uint16) *heldTrigger {
	for _, h := range r.triggers {
		if h.is(lip.Trigger{Type: reason, Value: value}) && !h.start.After(time.Now()) {
			return h
		}
	}
	return nil
}

func (r *lipRadio) boot() {
	r.control, r.delayed, r.quietSince = control{}, nil, time.Time{}
	var interval time.Duration
	if h := r.find(lip.ReasonInterval, 0); h != nil {
		interval = h.Interval.Duration()
	}
	r.stagger(&r.last, interval)
	if r.spec.AsksForConfiguration {
		r.flags &^= lip.FlagReporting
		r.report(order{form: lip.ReportShort}, lip.ReasonConfigurationRequest)
	}
}

func (r *lipRadio) describe(s *State) {
	s.Enabled, s.Restricted, s.Backlog = r.flags&lip.FlagReporting != 0, r.control.active(), len(r.backlog)
	for _, h := range r.triggers {
		s.Triggers = append(s.Triggers, h.plain())
	}
}

func (r *lipRadio) settings() Settings {
	s := Settings{Address: r.address, Flags: r.shownFlags(), Basic: r.basic}
	for _, h := range slices.SortedStableFunc(slices.Values(r.triggers), func(a, b *heldTrigger) int { return cmp.Compare(a.Type, b.Type) }) {
		s.Triggers = append(s.Triggers, lip.AddTriggersRequest{ReportType: h.form, Elements: h.listing()})
	}
	return s
}

// listing is the trigger with its own parameters behind it (table 6.13).
func (h *heldTrigger) listing() lip.Elements { return slices.Concat(lip.Elements{h.Trigger}, h.wanted) }

func (r *lipRadio) abandon() {
	r.triggers = slices.DeleteFunc(r.triggers, func(h *heldTrigger) bool { return !h.programmed })
	r.refuse(r.address, lip.ReasonUserApplication, lip.ResultReportingWillStop)
}

func (r *lipRadio) reporting() bool { return r.flags&lip.FlagReporting != 0 && !r.spec.UserDisabled }

func (r *lipRadio) happened(reason lip.Reason, status uint16) {
	if reason == lip.ReasonCellChange && r.control.validity == lip.ValidityUntilLocationUpdate {
		r.control = control{}
	}
	h := r.find(reason, status)
	o := r.ownOrder()
	if h != nil {
		o = h.order
	}
	switch {
	case reason == lip.ReasonEmergency, reason == lip.ReasonAmbienceListening,
		reason == lip.ReasonPowerOff && h != nil && r.reporting():
		// These do not wait for the minimum interval (5.3.20, 5.3.23).
		r.report(o, reason)
	case reason == lip.ReasonStatus:
		r.report(o, reason, lip.Status(status))
	case reason == lip.ReasonEnterService && len(r.backlog) > 0:
		r.report(o, reason, lip.BacklogAvailable(len(r.backlog)))
	case h != nil && r.reporting():
		r.fire(h)
	}
}

// quietUntil returns the end of the minimum reporting interval.
func (r *lipRadio) quietUntil() time.Time {
	var least time.Duration
	if r.hasBasic {
		least = r.basic.MinInterval.Duration()
	}
	return r.quietSince.Add(r.control.minInterval(least))
}

func (r *lipRadio) fire(h *heldTrigger) {
	if r.quietUntil().After(time.Now()) {
		r.delayed = cmp.Or(r.delayed, h)
		return
	}
	if !h.Recurring {
		r.triggers = slices.DeleteFunc(r.triggers, func(other *heldTrigger) bool { return other == h })
	}
	r.report(h.order, h.Type)
}

func (r *lipRadio) poll() (next time.Time) {
	r.triggers = slices.DeleteFunc(r.triggers, func(h *heldTrigger) bool { return passed(h.stop) })
	if !r.reporting() {
		r.delayed = nil
		return next
	}
	if h := r.delayed; h != nil {
		r.delayed = nil
		r.fire(h)
	}
	// Crossings come first, because their report also serves the interval and the distance.
	for _, h := range slices.Clone(r.triggers) {
		fires := r.followBorder(h)
		if fires {
			r.fire(h)
		}
	}
	for _, reason := range []lip.Reason{lip.ReasonDistance, lip.ReasonInterval} {
		if h := r.find(reason, 0); h != nil && passed(r.due(h)) && !r.quietUntil().After(time.Now()) {
			r.fire(h)
		}
	}
	for _, h := range r.triggers {
		at := r.due(h)
		if passed(at) {
			at = r.quietUntil()
		}
		next = earliest(next, earliest(at, h.stop))
	}
	if r.delayed != nil {
		next = earliest(next, r.quietUntil())
	}
	if r.control.active() {
		next = earliest(next, r.control.until)
	}
	return next
}

// due returns the soonest that a trigger of time or place can fire.
func (r *lipRadio) due(h *heldTrigger) time.Time {
	switch {
	case h.start.After(time.Now()):
		return h.start
	case h.Type == lip.ReasonInterval:
		return r.last.at.Add(h.Interval.Duration())
	case h.Type == lip.ReasonDistance:
		there, at := r.travelled(r.last, r.control.maxDistance(h.Distance.Metres()))
		if there {
			return time.Now()
		}
		return at
	case h.circular() && !r.spec.NoFix:
		return r.route.whenFurther(math.Abs(r.depth(h)))
	}
	return time.Time{}
}

func (h *heldTrigger) circular() bool {
	return h.Type == lip.ReasonApproachingPoint || h.Type == lip.ReasonLeavingPoint || h.Type == lip.ReasonArrivalAtPoint
}

// depth returns how far the radio is inside a trigger's circle.
func (r *lipRadio) depth(h *heldTrigger) float64 {
	radius, _ := h.Radius.Metres()
	if h.Type == lip.ReasonArrivalAtPoint {
		radius = r.spec.Accuracy
	}
	return radius - h.Point.Degrees().Distance(r.route.now())
}

// followBorder notes on which side of a trigger's circle the radio is, and reports whether that fires it.
func (r *lipRadio) followBorder(h *heldTrigger) (fires bool) {
	if !h.circular() || r.spec.NoFix || h.inside == (r.depth(h) >= 0) {
		return false
	}
	h.inside = !h.inside
	return h.inside != (h.Type == lip.ReasonLeavingPoint) && !h.start.After(time.Now())
}

func (r *lipRadio) restartCounters() {
	r.restart(&r.last)
	r.quietSince = r.last.at
}

// answer serves an immediate request. Only an answer to a location server restarts the counters (5.3.20).
func (r *lipRadio) answer(from idmap.ISSI, p *lip.ImmediateRequest) {
	to, age := destination(from, p.Elements), r.spec.FixAge
	if limit, stated := lip.Find[lip.MaxAge](slices.Concat(p.Elements, r.basic.Elements)); stated {
		if oldest, limited := limit.Duration(); limited && oldest < age {
			age = 0
		}
	}
	r.send(to, r.compose(order{p.ReportType, p.Elements}, lip.ReasonRequest, age, nil))
	if to == r.address || r.spec.RestartsOnAnyReport {
		r.restartCounters()
		r.wake()
	}
}

// report sends a report to the radio's one address, or records it if it cannot.
func (r *lipRadio) report(o order, reason lip.Reason, extra ...lip.Element) {
	r.restartCounters()
	if r.covered {
		r.send(r.address, r.compose(o, reason, 0, extra))
		return
	}
	if r.spec.KeepsBacklog && r.flags&lip.FlagBacklog != 0 {
		now := time.Now()
		recorded := lip.NewLongReport(r.position(o), lip.TimeDataOf(lip.ReportLongTimeOfPosition, now, now), reason)
		recorded.Elements = extra
		r.backlog = append(r.backlog[max(0, len(r.backlog)+1-maxBacklog):], recorded)
	}
}

func (r *lipRadio) compose(o order, reason lip.Reason, age time.Duration, extra lip.Elements) lip.Report {
	now, form := time.Now(), o.form
	switch {
	case reason == lip.ReasonConfigurationRequest:
	case len(extra) == 0 && r.control.active() && r.control.short:
		form = lip.ReportShort
	case form == lip.ReportShort && (len(extra) > 0 || r.spec.WantsAck):
		form = lip.ReportLongTimeElapsed // table 6.95
	}
	if form == lip.ReportShort {
		return lip.NewShortReport(r.position(order{form: form}), lip.TimeElapsedOf(age), reason)
	}
	long := lip.NewLongReport(r.position(o), lip.TimeDataOf(form, now.Add(-age), now), reason)
	long.WantAck, long.Elements = r.spec.WantsAck, extra
	switch {
	case !r.spec.NoFix:
	case r.luck.IntN(2) == 0:
		long.Elements = append(long.Elements, lip.ResultTooFewSatellites)
	default:
		// Some radios send 0°N 0°E with the best uncertainty there is.
		long.Location = lip.Location{Shape: lip.ShapeCircle}
		long.Elements = append(long.Elements, lip.ResultPositionMethodFailure)
	}
	return long
}

// position holds what the order or the basic parameters ask for, and no more (5.3.2).
func (r *lipRadio) position(o order) geo.Position {
	if r.spec.NoFix {
		return geo.Position{}
	}
	all := r.fix()
	p := geo.Position{Point: all.Point}
	if o.form == lip.ReportShort {
		p.Uncertainty, p.Speed, p.Heading = all.Uncertainty, all.Speed, all.Heading
	}
	wanted := slices.Concat(o.wanted, r.basic.Elements)
	if want, _ := lip.Find[lip.WantPosition](wanted); want.WithUncertainty {
		p.Uncertainty = all.Uncertainty
	}
	if want, found := lip.Find[lip.WantAltitude](wanted); found {
		p.Altitude = all.Altitude
		if want.WithUncertainty {
			p.Uncertainty, p.AltitudeUncertainty = all.Uncertainty, all.AltitudeUncertainty
		}
	}
	if _, found := lip.Find[lip.WantVelocity](wanted); found {
		p.Speed = all.Speed
	}
	if _, found := lip.Find[lip.WantDirection](wanted); found {
		p.Speed, p.Heading = all.Speed, all.Heading
	}
	return p
}

// refuse sends a long report with a result and no position (5.3.4).
func (r *lipRadio) refuse(to idmap.ISSI, reason lip.Reason, result lip.Result) {
	long := lip.NewLongReport(geo.Position{}, lip.TimeData{}, reason)
	long.Elements = lip.Elements{result}
	r.send(to, long)
}

func (r *lipRadio) send(to idmap.ISSI, p lip.PDU) {
	// What a radio makes itself, or has decoded, always encodes.
	if data, bits, err := lip.Append([]byte{sds.ProtocolLIP}, p); err == nil && r.reachable() {
		r.transmit(to, data, bits)
	}
}
