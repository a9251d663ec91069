package requester_test

import (
	"testing"
	"time"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sdstl"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/lip"
	"github.com/tetra-iwf/tetra-iwf/lrrp"
)

const periodic = "7001>4001 short reason=129 age<5s here+velocity"

func in(d time.Duration) lip.DayTime { return lip.DayTimeOf(time.Now().Add(d)) }

func TestTriggers(t *testing.T) {
	chart(t, "two requesters, one plan", standard, func(r *rig) {
		r.sends(dispatcher, alice, add(every(30*time.Second)))
		r.sends(colleague, gateway, add(about(alice), every(time.Minute), lip.Trigger{Type: lip.ReasonDistance, Recurring: true, Distance: 4}))
		r.hears("7001>4001 added result=24", "9999>4002 added result=24 about=7001")
		r.lmsLastGot("plan interval=30 distance=500")
		for range 2 {
			r.lmsReports(alice, fix(iwf.ReasonInterval))
			r.hears(periodic, "9999>4002 long reason=129 age<5s here+velocity about=7001")
			r.wait(30 * time.Second)
			r.lmsReports(alice, fix(iwf.ReasonInterval))
			r.hears(periodic)
			r.wait(30 * time.Second)
		}
		r.sends(dispatcher, alice, remove())
		r.lmsLastGot("plan interval=60 distance=500")
		moved := fix(iwf.ReasonDistance)
		moved.Position.Point = paris.Move(0, 600)
		r.lmsReports(alice, moved)
		r.hears("7001>4001 removed result=0", "9999>4002 long reason=130 age<5s elsewhere+velocity about=7001")
		r.sends(colleague, gateway, &lip.RemoveTriggersRequest{Elements: lip.Elements{about(alice), lip.Removal{All: true}}})
		r.lmsLastGot("cancel")
		if left := r.core.SubscriptionsOf(aliceID); len(left) > 0 {
			r.Errorf("left in the store: %+v", left)
		}
	})
	chart(t, "modify, report and remove", standard, func(r *rig) {
		r.sends(dispatcher, alice, add(lip.WantAltitude{}, every(time.Minute), on(lip.ReasonCellChange)))
		r.sends(dispatcher, alice, &lip.AddTriggersRequest{ReportType: lip.ReportLongTimeElapsed, Elements: lip.Elements{every(2 * time.Minute)}})
		r.hears("7001>4001 added result=24")
		r.restart()
		r.sends(dispatcher, alice, &lip.ReportTriggersRequest{})
		r.sends(colleague, alice, &lip.ReportTriggersRequest{})
		r.hears("7001>4001 triggers result=0 flags=0x80 form=1 trigger=129/2m0s",
			"7001>4001 triggers result=27 flags=0x80 form=3 trigger=11 WantAltitude",
			"7001>4002 triggers result=27 flags=0x80 form=0")
		r.lmsReports(alice, fix(iwf.ReasonInterval))
		r.lmsReports(alice, fix(iwf.ReasonCellChange))
		r.hears("7001>4001 long reason=129 age<5s here", "7001>4001 short reason=11 age<5s here+velocity")
		r.sends(dispatcher, alice, remove(on(lip.ReasonInterval), on(lip.ReasonPTT)))
		r.hears("7001>4001 removed result=0")
		r.lmsLastGot("plan cell-change")
	})
	chart(t, "unsupported", standard, func(r *rig) {
		r.sends(dispatcher, alice, add(on(lip.ReasonLowBattery)))
		r.sends(dispatcher, alice, add(on(lip.ReasonPowerOn)))
		r.sends(dispatcher, alice, add())
		r.sends(dispatcher, alice, &lip.BacklogRequest{})
		r.sends(dispatcher, alice, &lip.AddTriggersRequest{Elements: lip.Elements{on(lip.ReasonLowBattery), every(time.Minute), on(lip.ReasonPowerOn)}})
		r.sends(dispatcher, alice, &lip.ReportTriggersRequest{})
		r.hears("7001>4001 added result=26", "7001>4001 added result=26", "7001>4001 added result=10", "7001>4001 backlog result=12",
			"7001>4001 added result=25 trigger=129/1m0s", "7001>4001 triggers result=27 flags=0x80 form=0 trigger=129/1m0s")
	})
	chart(t, "too many", standard, func(r *rig) {
		for _, want := range []string{"24", "24", "9"} {
			var circles []lip.Element
			for i := range 16 {
				point := paris.Move(float64(20*i), float64(time.Now().Unix()%1000+1)*100)
				circles = append(circles, lip.Trigger{Type: lip.ReasonLeavingPoint, Recurring: true, Point: lip.PointOf(point), Radius: 20})
			}
			r.sends(dispatcher, alice, add(append([]lip.Element{lip.WantAltitude{}, lip.WantDirection{}, lip.StopTime(in(time.Hour))}, circles...)...))
			r.hears("7001>4001 added result=" + want)
			r.wait(time.Second)
		}
		r.sends(dispatcher, alice, &lip.ReportTriggersRequest{})
		if parts := len(r.take()); parts != 8 {
			r.Errorf("32 triggers came in %d parts", parts)
		}
		r.sends(dispatcher, alice, remove())
		r.hears("7001>4001 removed result=0")
	})
	chart(t, "a circle", standard, func(r *rig) {
		circle := lip.Trigger{Type: lip.ReasonApproachingPoint, Recurring: true, Point: lip.PointOf(paris.Point), Radius: lip.UncertaintyOf(300)}
		r.sends(dispatcher, alice, add(circle))
		outside := fix(iwf.ReasonRequest)
		outside.Position.Point = geo.Point{Lat: 48.9, Lon: 2.35}
		r.lmsReports(alice, outside)
		r.lmsReports(alice, fix(iwf.ReasonDistance))
		r.hears("7001>4001 added result=24", "7001>4001 short reason=18 age<5s here+velocity")
	})
	chart(t, "one shot, even while the store is down", standard, func(r *rig) {
		r.sends(dispatcher, alice, add(lip.Trigger{Type: lip.ReasonCellChange}))
		r.storeDown.Store(true)
		for range 3 {
			r.lmsReports(alice, fix(iwf.ReasonCellChange))
			r.wait(3 * time.Second)
		}
		r.hears("7001>4001 added result=24", "7001>4001 short reason=11 age<5s here+velocity")
		r.sends(dispatcher, alice, add(every(time.Minute)))
		r.hears("7001>4001 added result=1")
		r.storeDown.Store(false)
		r.wait(6 * time.Second)
		r.lmsLastGot("cancel")
	})
	chart(t, "start and stop times outlast a restart", standard, func(r *rig) {
		r.sends(dispatcher, alice, add(lip.StartTime(in(10*time.Minute)), lip.StopTime(in(20*time.Minute)), on(lip.ReasonCellChange)))
		r.hears("7001>4001 added result=24")
		r.restart()
		r.wait(8 * time.Minute)
		r.lmsLastGot("")
		r.wait(time.Minute)
		r.lmsLastGot("plan cell-change")
		r.stop()
		r.wait(time.Hour)
		r.start()
		r.lmsLastGot("cancel")
	})
	chart(t, "a start that has just passed is now", standard, func(r *rig) {
		r.sends(dispatcher, alice, add(lip.StartTime(in(-3*time.Second)), every(time.Minute)))
		r.hears("7001>4001 added result=24")
		r.lmsLastGot("plan interval=60")
	})
	chart(t, "a requester who is switched off costs one try for a position, and misses no event", standard, func(r *rig) {
		const event = "7001>4001 short reason=11 age<5s here+velocity"
		r.sends(dispatcher, alice, add(every(time.Minute), on(lip.ReasonCellChange)))
		r.absent.Store(true)
		r.lmsReports(alice, fix(iwf.ReasonInterval))
		r.wait(30 * time.Second)
		r.hears("7001>4001 added result=24", periodic)
		r.lmsReports(alice, fix(iwf.ReasonCellChange))
		r.hears(event)
		r.absent.Store(false)
		r.wait(10 * time.Second)
		r.hears(event)
	})
	chart(t, "a user who falls silent", standard, func(r *rig) {
		r.sends(dispatcher, alice, add(on(lip.ReasonEmergency), every(30*time.Second)))
		r.wait(10 * time.Minute)
		r.hears("7001>4001 added result=24", "7001>4001 long reason=20 result=5")
	})
}

func TestControls(t *testing.T) {
	chart(t, "basic parameters", standard, func(r *rig) {
		r.sends(dispatcher, alice, &lip.ParametersRequest{
			WantAck: true, MinInterval: lip.MinIntervalOf(2 * time.Minute), ReportType: lip.ReportLongTimeElapsed, Elements: lip.Elements{lip.WantAltitude{}},
		})
		r.lmsLastGot("")
		r.restart()
		r.sends(dispatcher, alice, &lip.ReportParametersRequest{})
		r.sends(dispatcher, alice, locate(lip.ReportLongNoTime))
		r.lmsReports(alice, fix(iwf.ReasonRequest))
		r.sends(dispatcher, alice, add(every(30*time.Second)))
		r.hears("7001>4001 basic result=0", "7001>4001 basic is result=0 min=2m0s form=1 WantAltitude",
			"7001>4001 long reason=32 here+altitude", "7001>4001 added result=24")
		r.lmsLastGot("plan interval=120")
	})
	chart(t, "disable keeps the triggers", standard, func(r *rig) {
		r.sends(dispatcher, alice, add(every(time.Minute)))
		r.sends(dispatcher, alice, &lip.EnableRequest{WantAck: true})
		r.lmsLastGot("cancel")
		r.restart()
		r.lmsReports(alice, fix(iwf.ReasonInterval))
		r.sends(dispatcher, alice, &lip.ReportTriggersRequest{})
		r.sends(dispatcher, alice, &lip.EnableRequest{WantAck: true, Flags: lip.FlagReporting | lip.FlagBacklog})
		r.lmsLastGot("plan interval=60")
		r.lmsReports(alice, fix(iwf.ReasonInterval))
		r.hears("7001>4001 added result=24", "7001>4001 enabled flags=0x0", "7001>4001 triggers result=27 flags=0x0 form=3 trigger=129/1m0s",
			"7001>4001 enabled flags=0x80", periodic)
	})
	chart(t, "temporary control", standard, func(r *rig) {
		restrict := func(v lip.Validity, limits ...lip.TemporaryParameter) {
			r.sends(dispatcher, alice, &lip.TemporaryControlRequest{WantAck: true, Validity: v, Elements: lip.Elements{lip.TemporaryParameters(limits)}})
			r.hears("7001>4001 temporary started=true")
		}
		r.sends(dispatcher, alice, &lip.AddTriggersRequest{Elements: lip.Elements{every(5 * time.Minute), on(lip.ReasonDistance)}})
		restrict(lip.ValidityUntilNotified, lip.TemporaryParameter{Type: lip.TemporaryDistance, Distance: 9},
			lip.TemporaryParameter{Type: lip.TemporaryIntervalFactor, Factor: lip.FactorOf(4)}, lip.TemporaryParameter{Type: lip.TemporaryReportType})
		restrict(lip.ValidityOf(10*time.Minute), lip.TemporaryParameter{Type: lip.TemporaryIntervalFactor, Factor: lip.FactorOf(2)})
		r.lmsLastGot("plan interval=1200 distance=1000")
		r.lmsReports(alice, fix(iwf.ReasonInterval))
		r.hears(periodic)
		r.restart()
		r.wait(9 * time.Minute)
		r.lmsLastGot("plan interval=300 distance=100", "locate") // by the normal interval, a report is overdue
		restrict(lip.ValidityNoTimeout, lip.TemporaryParameter{Type: lip.TemporaryInterval, Interval: lip.MinIntervalOf(10 * time.Minute)})
		r.lmsLastGot("plan interval=600 distance=100")
		r.sends(dispatcher, alice, &lip.TemporaryControlRequest{WantAck: true})
		r.hears("7001>4001 temporary started=false")
		r.lmsLastGot("plan interval=300 distance=100")
	})
	chart(t, "a requester who may only locate", standard, func(r *rig) {
		testenv.Must(r, r.core.SetPolicy(r.Context(), iwf.Policy{{Effect: "allow", Actions: []iwf.Action{iwf.ActionLocate}}}))
		r.sends(dispatcher, alice, add(every(time.Minute)))
		r.sends(dispatcher, alice, &lip.EnableRequest{WantAck: true})
		r.sends(dispatcher, alice, locate(lip.ReportLongNoTime))
		r.lmsReports(alice, fix(iwf.ReasonRequest))
		r.hears("7001>4001 added result=3", "7001>4001 long reason=32 result=3", "7001>4001 long reason=32 here")
	})
}

func TestLRRP(t *testing.T) {
	bare := sdstl.PDU{Protocol: sds.ProtocolLRRP}
	chart(t, "immediate", standard, func(r *rig) {
		r.sendsLRRP(dispatcher, alice, bare, lrrp.Request{Kind: lrrp.ImmediateRequest, ID: []byte{0x24, 0x68}, Altitude: true})
		r.sendsLRRP(colleague, alice, sdstl.PDU{Protocol: sds.ProtocolLRRPTL, WantReceived: true},
			lrrp.Request{Kind: lrrp.ImmediateRequest, ID: []byte{7}, Speed: true})
		r.lmsReports(alice, fix(iwf.ReasonRequest))
		r.hears("7001>4001 lrrp/3 07 id=2468 here+altitude age=0s", "7001>4002 receipt", "7001>4002 lrrp/131 07 id=07 here+velocity age=0s")
		r.sendsLRRP(dispatcher, alice, bare, lrrp.Request{Kind: lrrp.VersionRequest, ID: []byte{1}})
		r.sendsLRRP(dispatcher, nobody, bare, lrrp.Request{Kind: lrrp.ImmediateRequest, ID: []byte{2}})
		r.sendsLRRP(dispatcher, alice, bare, lrrp.Request{Kind: lrrp.ImmediateRequest, ID: []byte{3}})
		r.wait(20 * time.Second)
		r.hears("7001>4001 lrrp/3 15 id=01", "9999>4001 lrrp/3 07 id=02 result=04", "7001>4001 lrrp/3 07 id=03 result=10")
	})
	chart(t, "triggered", standard, func(r *rig) {
		start := lrrp.Request{Kind: lrrp.TriggeredRequest, ID: []byte{1}, Interval: 20 * time.Second}
		stop := lrrp.Request{Kind: lrrp.StopRequest, ID: []byte{1}}
		r.sendsLRRP(dispatcher, alice, bare, start)
		r.sendsLRRP(dispatcher, alice, bare, lrrp.Request{Kind: lrrp.TriggeredRequest, ID: []byte{2}, Interval: 20 * time.Second, Distance: 50, OneShot: true})
		r.lmsLastGot("plan interval=20 distance=50")
		r.lmsReports(alice, fix(iwf.ReasonInterval))
		r.hears("7001>4001 lrrp/3 0b id=01 result=00", "7001>4001 lrrp/3 0b id=02 result=00",
			"7001>4001 lrrp/3 0d id=01 here age=0s", "7001>4001 lrrp/3 0d id=02 here age=0s")
		r.wait(time.Second)
		r.lmsLastGot("plan interval=20")
		r.restart()
		r.take()
		r.sends(dispatcher, alice, remove()) // LIP's "all" is not LRRP's
		r.sendsLRRP(dispatcher, alice, bare, start)
		r.sendsLRRP(colleague, alice, bare, stop)
		r.sendsLRRP(dispatcher, alice, bare, stop)
		r.sendsLRRP(dispatcher, alice, bare, stop)
		r.hears("7001>4001 removed result=0", "7001>4001 lrrp/3 0b id=01 result=16", "7001>4001 lrrp/3 11 id=01 result=00",
			"7001>4001 lrrp/3 11 id=01 result=15", "7001>4002 lrrp/3 11 id=01 result=15")
		r.lmsLastGot("cancel")
	})
	chart(t, "once, never and too late", standard, func(r *rig) {
		for i, q := range []lrrp.Request{{}, {Condition: 0x77}, {Interval: time.Minute, Stop: time.Now().Add(-time.Second)}, {OneShot: true}} {
			q.Kind, q.ID = lrrp.TriggeredRequest, []byte{byte(i)}
			r.sendsLRRP(dispatcher, alice, bare, q)
		}
		r.lmsReports(alice, fix(iwf.ReasonRequest))
		r.hears("7001>4001 lrrp/3 0b id=00 result=0a", "7001>4001 lrrp/3 0b id=01 result=0a", "7001>4001 lrrp/3 0b id=02 result=12",
			"7001>4001 lrrp/3 0b id=03 result=00", "7001>4001 lrrp/3 0d id=03 here age=0s")
	})
	chart(t, "no position goes under the gateway's identity", standard, func(r *rig) {
		r.sendsLRRP(dispatcher, alice, bare, lrrp.Request{Kind: lrrp.ImmediateRequest})
		r.oneIdentity.Store(true)
		r.lmsReports(alice, fix(iwf.ReasonRequest))
		r.oneIdentity.Store(false)
		r.wait(time.Minute)
	})
}
