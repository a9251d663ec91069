package operator

import (
	"fmt"
	"strings"
	"testing"

	"github.com/tetra-iwf/tetra-iwf/internal/sim/lms"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/bearer/pei"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
	"github.com/tetra-iwf/tetra-iwf/test/internal/rig"
)

func TestWhatIsWrongOnTheAirShows(t *testing.T) {
	t.Parallel()
	s := startMapped(t, "")
	const noMode = `iwf.yaml:\d+: mc.peers\[0\].mode: peer lms has no mode`
	shows(t, s.Log(), noMode)
	shows(t, rig.Run(t, "", "check", "--offline", s.ConfigFile).Stdout, "^ok configuration .*warning: .*"+noMode)

	trace := s.follow("tracing everyone", "trace", "--all", "--brief")
	s.pei.Uplink(sds.Message{From: 2001, To: 9999, Data: []byte{sds.ProtocolLIP, 0x00}, Bits: 16})
	s.eventually("Not understood 1 of its messages", "radio", "state", "2001")
	shows(t, s.Do("status"), `^pei pei up .* 1 registered -$`)
	await(t, trace, "tetra 2001 -> gateway")

	s.fleet.Radio(2002).SendStatus(0x8002)
	s.eventually("status 32770 (0x8002)", "positions", "2002")
	shows(t, s.Do("radio", "state", "2002"), `^Last status 32770 \(0x8002\) \S+ ago$`)

	near(t, s.position("locate", "2001"), sydney)
	s.fleet.Radio(2001).MoveTo(paris)
	shows(t, s.Do("locate", "2001", "--refresh"), `^Position 48\.8583.*\(DOUBTFUL\)$`)
	shows(t, s.Do("positions", "2001", "--geojson"), `"doubtful":true`)

	s.pei.SetRegistration(pei.Searching)
	shows(t, s.eventually("pei pei DOWN", "status"), `^pei pei DOWN .* searching `)
}

func TestRegistrationsShowAtAnyNodeAndTheCheckNamesTheKey(t *testing.T) {
	t.Parallel()
	s := &site{t: t}
	core := s.newLMS(lms.Config{Mode: lms.Client, Listen: "tcp://127.0.0.1:0", Accounts: map[string]string{"iwf": "right", "engine": "right"}})
	accounts := file(t, "mc_id,user,password\n"+engine+",engine,right\n"+medic+",medic,wrong\n")
	config := func(keys string) string {
		return fmt.Sprintf("mc:\n  identity: %s\n  listen: [tcp://127.0.0.1:0]\n  peers:\n    - {name: core, mode: client, identity: %q, address: %q%s}\n",
			lms.DefaultGatewayIdentity, lms.DefaultIdentity, core.Address(), keys)
	}
	password := func(text string) string { return fmt.Sprintf(", user: iwf, password: {file: %q}", file(t, text)) }
	cluster := config(password("right")+fmt.Sprintf(", credentials: %q", accounts)) + "store: " + testenv.StartRedis(t).URL() + "\n"
	s.Gateway = rig.Serve(t, cluster)
	other := &site{t: t, Gateway: rig.Serve(t, cluster+"cluster: {name: other}\n")}
	rig.Eventually(t, "the nodes to share the partitions", func() bool { return strings.Count(s.Do("status"), " 32\n") == 2 })
	s.Do("map", "import", file(t, mappings))

	for _, node := range []*site{s, other} {
		node.eventually("Registration core: registered until", "radio", "state", engine)
		shows(t, node.eventually("Registration core: failed", "radio", "state", medic), "failed, .*40[137]")
	}
	shows(t, s.Do("status")+other.Do("status"), `^core \S+ \S+ \d+ \d+ client `, "core: users registered .* failed 1", "core: "+medic+" failed")

	if r := rig.Run(t, "", "check", s.ConfigFile); r.Status != 0 {
		t.Errorf("the right password gave %+v", r)
	}
	for keys, cause := range map[string]string{"": `(user|password): .*40[17]`, password("wrong"): `password: .*40[137]`} {
		s.Configure(config(keys))
		fails(t, rig.Run(t, "", "check", s.ConfigFile), `peer core: \S+iwf.yaml:5: mc.peers\[0\]\.`+cause)
	}
}
