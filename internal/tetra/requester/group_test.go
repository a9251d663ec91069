package requester_test

import (
	"testing"
	"time"

	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sdstl"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/lip"
	"github.com/tetra-iwf/tetra-iwf/lrrp"
)

const crew = 600

func (r *rig) crewIs(members ...string) {
	testenv.Must(r, r.core.SetGroups(r.Context(), iwf.Group{ID: "sip:crew@mc.example.org", GSSI: crew, Members: members}))
}

func (r *rig) bothReport(reason iwf.Reason) {
	r.lmsReports(alice, fix(reason))
	r.lmsReports(bob, fix(reason))
}

func TestGroupOfMCUsers(t *testing.T) {
	chart(t, "each member answers a request to the GSSI, and no radio does", standard, func(r *rig) {
		r.crewIs(aliceID, "7002", "2001")
		r.sends(dispatcher, crew, locate(lip.ReportShort))
		r.lmsLastGot("locate", "locate")
		r.bothReport(iwf.ReasonRequest)
		r.hears("7001>4001 short reason=32 age<5s here+velocity", "7002>4001 short reason=32 age<5s here+velocity")

		r.sends(dispatcher, gateway, locate(lip.ReportLongNoTime, about(crew)))
		r.bothReport(iwf.ReasonRequest)
		r.hears("9999>4001 long reason=32 here about=7001", "9999>4001 long reason=32 here about=7002")

		r.sendsLRRP(dispatcher, crew, sdstl.PDU{Protocol: sds.ProtocolLRRP}, lrrp.Request{Kind: lrrp.ImmediateRequest, ID: []byte{7}})
		r.bothReport(iwf.ReasonRequest)
		r.hears("7001>4001 lrrp/3 07 id=07 here age=0s", "7002>4001 lrrp/3 07 id=07 here age=0s")
	})
	chart(t, "the policy decides for each member", standard, func(r *rig) {
		r.crewIs("7001-7002")
		testenv.Must(r, r.core.SetPolicy(r.Context(), iwf.Policy{{Effect: "allow", Requesters: []string{"4001"}, Targets: []string{"7002"}}}))
		r.sends(dispatcher, crew, locate(lip.ReportShort))
		r.bothReport(iwf.ReasonRequest)
		r.sends(colleague, crew, locate(lip.ReportShort))
		r.hears("7002>4001 short reason=32 age<5s here+velocity", "9999>4002 long reason=32 result=3 about=600")
	})
	chart(t, "triggers follow the members", standard, func(r *rig) {
		r.crewIs(aliceID)
		r.sends(dispatcher, crew, add(every(30*time.Second)))
		r.hears("9999>4001 added result=24 about=600")
		r.lmsLastGot("plan interval=30")
		r.bothReport(iwf.ReasonInterval)
		r.hears("7001>4001 short reason=129 age<5s here+velocity")

		r.crewIs("7002")
		r.hears("7001>4001 long reason=20 result=17")
		r.restart()
		r.take()
		r.bothReport(iwf.ReasonInterval)
		r.hears("7002>4001 short reason=129 age<5s here+velocity")

		r.sends(dispatcher, crew, add(lip.Trigger{Type: lip.ReasonCellChange}))
		r.sends(dispatcher, crew, remove())
		r.bothReport(iwf.ReasonInterval)
		r.hears("9999>4001 added result=26 about=600", "9999>4001 removed result=0 about=600")
	})
}
