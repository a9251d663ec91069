package sipmc_test

import (
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/internal/mc"
	"github.com/tetra-iwf/tetra-iwf/internal/mc/peering"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/secret"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/lms"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/mcx"
)

var (
	firstKey  = mcx.Key{ID: 0x30000001, Secret: [16]byte([]byte("the first secret"))}
	secondKey = mcx.Key{ID: 0x30000002, Secret: [16]byte([]byte("a second secret!"))}
)

func keyFile(t testing.TB, text string) secret.Secret {
	path := filepath.Join(t.TempDir(), "key")
	testenv.Must(t, os.WriteFile(path, []byte(text), 0o600))
	return secret.Secret{File: path}
}

func protectedBy(t testing.TB, keys ...mcx.Key) peering.ProtectionConfig {
	c := peering.ProtectionConfig{Require: true}
	for _, k := range keys {
		c.Keys = append(c.Keys, peering.KeyConfig{ID: fmt.Sprintf("%08x", k.ID), Key: keyFile(t, hex.EncodeToString(k.Secret[:])+"\n")})
	}
	return c
}

func protected(r *rig) {
	r.config.Peers[0].Protection, r.lmsConfig.Keys = protectedBy(r, firstKey), []mcx.Key{firstKey}
}

func TestProtectedInEachModeAndBothDirections(t *testing.T) {
	for _, mode := range []lms.Mode{lms.Direct, lms.Server, lms.Client} {
		t.Run(string(mode), func(t *testing.T) {
			t.Parallel()
			r := newRig(t, inMode(mode), protected)
			if mode == lms.Client {
				r.awaitRegistered(3)
			}
			r.ok(r.lms.Request(t.Context(), "r", true, engine))
			if report := next(t, r.reports); report.Position.Distance(santiago.Point) > 3 || report.Extension.Technology != "TETRA" {
				t.Errorf("got %+v", report)
			}
			n, err := r.gateway.Locate(t.Context(), console, commander, true)
			if err != nil || n.Report.Position.Distance(paris) > 3 {
				t.Errorf("got %+v, %v", n, err)
			}
			r.wantNoRefusals()
		})
	}
}

func TestWhatFailsIsRefusedWholeAndShows(t *testing.T) {
	t.Parallel()
	r := newRig(t, protected)
	emergency := func(key mcx.Key, encrypt, sign bool) string {
		p, err := mcx.NewProtection(mcx.ProtectionOptions{
			Own: lms.DefaultIdentity, Peer: lms.DefaultGatewayIdentity, Keys: []mcx.Key{key}, Encrypt: encrypt, Sign: sign,
		})
		testenv.Must(t, err)
		reports := []mcx.Report{{Emergency: true, Target: commander, Located: true, Position: geo.Position{Point: paris}}}
		return withBody(t, lms.DefaultGatewayIdentity, mcx.Body{Document: mcx.Document{Reports: reports}, Protection: p})
	}
	w, wrong := r.dial("tcp"), mcx.Key{ID: firstKey.ID, Secret: secondKey.Secret}
	w.expect(emergency(secondKey, true, true), 403, "139 integrity protection check failed: no key has the ID 30000002")
	w.expect(emergency(wrong, true, true), 403, "139 integrity protection check failed: the signature was changed, or key 30000001")
	w.expect(strings.Replace(emergency(firstKey, true, true), "commander", "kommander", 1), 403, "was changed after it was signed")
	w.expect(emergency(firstKey, true, false), 403, "139 integrity protection check failed: the body has no part")
	w.expect(emergency(firstKey, false, true), 403, "140 unable to decrypt XML content: <longitude> is in clear")
	r.config.Peers[0].Protection.Require = false
	testenv.Must(t, r.adapter.Reload(r.config))
	w.expect(emergency(wrong, true, false), 403, "140 unable to decrypt XML content: <longitude>: it was changed")

	log, status := r.log.String(), r.adapter.Status()[0]
	if len(r.notified) > 0 || status.Up || !strings.Contains(status.LastError, "140 ") || strings.Count(log, "emergency=true outcome=refused") != 6 {
		t.Errorf("%d were passed on; %+v\n%s", len(r.notified), status, log)
	}
	for _, form := range []string{"first secret", hex.EncodeToString(firstKey.Secret[:]), base64.StdEncoding.EncodeToString(firstKey.Secret[:])} {
		if strings.Contains(fmt.Sprintf("%s %+v %+v", log, status, r.config), form) {
			t.Errorf("the key shows as %s", form)
		}
	}
	w.expect(emergency(firstKey, false, false), 200, "")
	if n := next(t, r.notified); !n.Report.Emergency || !r.adapter.Status()[0].Up {
		t.Errorf("without require: %+v, %+v", n, r.adapter.Status())
	}
}

func TestAKeyIsChangedByReloads(t *testing.T) {
	t.Parallel()
	r := newRig(t, protected, func(r *rig) { r.lmsConfig.Keys = []mcx.Key{firstKey, secondKey} })
	reload := func(keys ...mcx.Key) {
		r.config.Peers[0].Protection = protectedBy(t, keys...)
		testenv.Must(t, r.adapter.Reload(r.config))
	}
	for _, keys := range [][]mcx.Key{{firstKey, secondKey}, {secondKey, firstKey}} {
		reload(keys...)
		r.ok(r.lms.Request(t.Context(), "r", false, engine))
		next(t, r.reports)
	}
	reload(secondKey)
	if response, err := r.lms.Request(t.Context(), "r", false, engine); response.Status != 403 {
		t.Errorf("the old key is still taken: %v, %v", response, err)
	}
	r.config.Peers[0].Protection.Keys[0].Key = keyFile(t, "0011")
	if err := r.adapter.Reload(r.config); err == nil || !strings.HasPrefix(err.Error(), "peers[0].protection.keys[0].key: ") {
		t.Errorf("a short key: %v", err)
	}
	r.radioReports(2001, iwf.ReasonEmergency)
	if report := next(t, r.reports); !report.Emergency {
		t.Errorf("after a reload that failed: %+v", report)
	}
}

func TestCheckFindsAWrongOrMissingKey(t *testing.T) {
	t.Parallel()
	r := newRig(t, inMode(lms.Server), protected)
	for want, c := range map[string]peering.ProtectionConfig{
		"": protectedBy(t, firstKey), "the peer lacks the first key": protectedBy(t, secondKey, firstKey), "no key is set": {},
	} {
		config := r.config
		config.Peers = []peering.PeerConfig{r.config.Peers[0]}
		config.Peers[0].Protection = c
		s := mc.Check(t.Context(), config)[0]
		if s.Up != (want == "") || !strings.Contains(s.LastError, want) || !s.Up && !strings.HasPrefix(s.LastError, "peers[0].protection: ") {
			t.Errorf("got %+v, want %q", s, want)
		}
	}
}

func TestKeysAsPeopleWriteThem(t *testing.T) {
	const digits = "74686520666972737420736563726574"
	for _, text := range []string{
		digits, "\ufeff0x" + strings.ToUpper(digits) + "\r\n", "74686520 66697273\n74207365 63726574", "dGhlIGZpcnN0IHNlY3JldA==\n",
		"74:68:65:20:66:69:72:73:74:20:73:65:63:72:65:74",
	} {
		if key, err := (peering.KeyConfig{ID: "0x30000001", Key: keyFile(t, text)}).Read(); key != firstKey {
			t.Errorf("%q: %v", text, err)
		}
	}
	for _, text := range []string{digits[:30], digits + digits, "the first secret", digits[:31] + "g"} {
		if _, err := (peering.KeyConfig{ID: "30000001", Key: keyFile(t, text)}).Read(); err == nil || strings.Contains(err.Error(), text[:8]) {
			t.Errorf("%q: %v", text, err)
		}
	}
	key := peering.KeyConfig{ID: "30000001", Key: secret.Secret{Env: "KEY"}}
	for want, c := range map[string]peering.ProtectionConfig{
		"keys: give one key":            {Require: true},
		"keys: give one key, or two":    {Keys: []peering.KeyConfig{key, key, key}},
		"keys[1].id: the other key":     {Keys: []peering.KeyConfig{key, key}},
		"keys[0].id: it is 8 hex":       {Keys: []peering.KeyConfig{{ID: digits, Key: key.Key}}},
		"keys[0].key: give the name of": {Keys: []peering.KeyConfig{{ID: key.ID, Key: secret.Secret{Env: digits}}}},
		"keys[0].key: give the name":    {Keys: []peering.KeyConfig{{ID: key.ID}}},
		"require: it demands what enc":  {Keys: []peering.KeyConfig{key}, Encrypt: new(false), Sign: new(false), Require: true},
	} {
		err := mc.Config{Identity: lms.DefaultGatewayIdentity, Peers: []peering.PeerConfig{
			{Name: "lms", Identity: lms.DefaultIdentity, Address: "tcp://127.0.0.1:5070", Protection: c},
		}}.Validate()
		if err == nil || !strings.HasPrefix(err.Error(), "peers[0].protection."+want) || strings.Contains(err.Error(), digits[:8]) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}
