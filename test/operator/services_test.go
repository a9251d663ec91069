package operator

import (
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tetra-iwf/tetra-iwf/internal/sim/lms"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/mcx"
	"github.com/tetra-iwf/tetra-iwf/test/internal/rig"
)

const engineData, engineVideo = "sip:e7@data.example.org", "sip:cam-7@video.example.org"

func TestServiceIDsGoFromAFileThroughABackupToRedis(t *testing.T) {
	t.Parallel()
	g := rig.Serve(t, "")
	g.Do("map", "import", file(t, "MCPTT ID;ISSI;MCData ID;MCVideo ID\r\n"+engine+";2001;sip:e7@DATA.example.org;\r\n"+medic+";2002;"+medic+";\r\n"))
	g.Do("map", "update", engineData, "--mcvideo-id", engineVideo)
	g.Do("map", "import", file(t, mappings)) // a file without those columns leaves them alone
	g.Do("map", "range", "add", "3000-3999", "sip:{issi}@tetra.example.org", "--mcvideo-id", "sip:{issi}@video.example.org")
	fails(t, g.Try("map", "update", medic, "--mcvideo-id", engineData), engineData+" already belongs to "+engine)
	fails(t, g.Try("map", "update", medic, "--mcdata-id", "medic"), "mcdata_id", "not a SIP URI")
	shows(t, g.Do("map", "list", "--filter", "cam-7"), `\AISSI.*\n2001 .*\n\z`)
	exported := g.Do("map", "export")
	shows(t, exported, "mcdata_id,mcvideo_id$", "^"+engine+",.*,"+engineData+","+engineVideo+"$", "^"+medic+",.*,,$")

	backup := filepath.Join(t.TempDir(), "iwf.backup")
	g.Do("backup", backup)
	other := rig.Serve(t, "store: "+testenv.StartRedis(t).URL())
	other.Do("restore", backup)
	for _, g := range []*rig.Gateway{g, other} {
		g.Kill()
		g.Start()
		if got := g.Do("map", "export"); got != exported {
			t.Errorf("got\n%swant\n%s", got, exported)
		}
		shows(t, g.Do("map", "get", engineVideo), "^MC ID "+engine+"$", "^MCData ID "+engineData+"$")
		shows(t, g.Do("map", "get", "sip:3007@video.example.org", "--json"), `"issi":3007`)
	}
	other.Do("map", "update", "2001", "--mcdata-id", "")
	fails(t, other.Try("map", "get", engineData), "no mapping")
}

func TestAProtectedSubscriptionInMCDataOutlivesARestartAndLeavesNoKey(t *testing.T) {
	t.Parallel()
	key := mcx.Key{ID: 0x30000001, Secret: [16]byte([]byte("0123456789secret"))}
	const identity = "sip:mcdata@mc.example.org"
	s := startMapped(t, "", "IWF_XML_KEY="+hex.EncodeToString(key.Secret[:]))
	s.lms = s.newLMS(lms.Config{Identity: identity, Listen: "tcp://127.0.0.1:0", Gateway: s.SIP[0], Service: mcx.MCData, Keys: []mcx.Key{key}})
	s.base += fmt.Sprintf("    - {name: data, service: mcdata, identity: %q, address: %q,\n"+
		"       protection: {require: true, keys: [{id: 30000001, key: {env: IWF_XML_KEY}}]}}\n", identity, s.lms.Address())
	reload(t, s.Gateway, s.base)
	s.Do("map", "update", engine, "--mcdata-id", engineData)
	s.locate(s.lms, "first", engineData, sydney)
	s.subscribe(engineData)
	log := s.Log()
	testenv.Must(t, s.Stop())
	s.Start()
	s.AwaitLog("bearer is up")
	s.fleet.Radio(2001).Emergency()
	alarm := s.report(func(r lms.Report) bool { return r.Emergency && r.Target == engineData })
	if near(t, alarm.Position.Point, sydney); alarm.To != lms.DefaultRequester || alarm.Extension.Technology != "TETRA" {
		t.Errorf("got %+v", alarm)
	}

	// What a rule would do is foretold for the user, whichever of its IDs the rule names.
	deny := s.base + "policy: [{effect: deny, targets: ['" + engineData + "']}, {effect: allow}]\n"
	shows(t, s.Do("policy", "explain", "--config", file(t, deny)), "^2001 "+engine+" data "+lms.DefaultRequester+`;subscription=mcdata policy\[0\] `)
	if log := reload(t, s.Gateway, deny); strings.Contains(log, "matches no mapped user") || s.request(s.lms, "denied", engine) != 403 {
		t.Errorf("the rule did not hold:\n%s", log)
	}

	backup := filepath.Join(t.TempDir(), "iwf.backup")
	s.Do("backup", backup)
	kept := log + s.Log() + read(t, s.audit) + read(t, backup) + read(t, filepath.Join(filepath.Dir(s.ConfigFile), "iwf.db")) + s.Do("status", "--json")
	for _, form := range []string{string(key.Secret[:]), hex.EncodeToString(key.Secret[:]), base64.StdEncoding.EncodeToString(key.Secret[:])} {
		if strings.Contains(kept, form) {
			t.Errorf("the key was kept, as %s", form)
		}
	}
}
