package feed

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/secret"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
)

func TestAddressesAsPeopleWriteThem(t *testing.T) {
	for c, want := range map[[2]string]string{
		{TypeCoT, "TCP://tak.example.org:8088/"}: "tcp://tak.example.org:8088",
		{TypeCoT, "ssl://tak.example.org"}:       "tls://tak.example.org:8089",
		{TypeCoT, " udp://[::1] "}:               "udp://[::1]:6969",
		{TypeMQTT, "mqtt://broker"}:              "tcp://broker:1883",
		{TypeMQTT, "mqtts://broker"}:             "tls://broker:8883",
	} {
		if e, err := (Config{Type: c[0], Address: c[1]}).endpoint(); err != nil || e.String() != want {
			t.Errorf("%v is %v, %v; want %s", c, e, err, want)
		}
	}
}

func TestEachMistakeNamesItsKey(t *testing.T) {
	const address = "tcp://127.0.0.1:1"
	for _, c := range []struct {
		key string
		Config
	}{
		{"type", Config{Type: "tak", Address: address}},
		{"address", Config{Type: TypeCoT}},
		{"address", Config{Type: TypeCoT, Address: "127.0.0.1:8087"}},
		{"address", Config{Type: TypeCoT, Address: "tcp://host:70000"}},
		{"address", Config{Type: TypeMQTT, Address: "udp://host:1883"}},
		{"address", Config{Type: TypeMQTT, Address: "tcp://iwf:hunter2@host:1883"}},
		{"address", Config{Type: TypeMQTT, Address: "tcp://host:1883/topic"}},
		{"name", Config{Type: TypeCoT, Address: address, Name: "lms"}},
		{"name", Config{Type: TypeCoT, Address: address, Name: "a*"}},
		{"users", Config{Type: TypeCoT, Address: address, Users: []string{}}},
		{"users[1]", Config{Type: TypeCoT, Address: address, Users: []string{"2001", "Engine 7"}}},
		{"users[0]", Config{Type: TypeCoT, Address: address, Users: []string{"2999-2000"}}},
		{"users[0]", Config{Type: TypeCoT, Address: address, Users: []string{""}}},
		{"interval", Config{Type: TypeCoT, Address: address, Interval: 500 * time.Millisecond}},
		{"stale", Config{Type: TypeCoT, Address: address, Interval: time.Minute, Stale: time.Minute}},
		{"stale", Config{Type: TypeMQTT, Address: address, Stale: time.Minute}},
		{"cot_type", Config{Type: TypeCoT, Address: address, CoTType: `a-f"`}},
		{"server_name", Config{Type: TypeCoT, Address: address, ServerName: "tak"}},
		{"topic", Config{Type: TypeCoT, Address: address, Topic: "x"}},
		{"topic", Config{Type: TypeMQTT, Address: address, Topic: "iwf/#"}},
		{"topic", Config{Type: TypeMQTT, Address: address, Topic: "iwf\x00"}},
		{"user", Config{Type: TypeMQTT, Address: address, Password: secret.Secret{Env: "X"}}},
	} {
		err := Configs{c.Config}.Validate([]string{"lms"})
		if err == nil || !strings.HasPrefix(err.Error(), "[0]."+c.key+": ") || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%+v: %v, want an error of %s", c.Config, err, c.key)
		}
	}
}

func TestFeedsWithNoNameGetOneAndPlaintextGetsAWarning(t *testing.T) {
	cs := Configs{
		{Type: TypeCoT, Address: "tcp://127.0.0.1:1"}, {Type: TypeCoT, Address: "udp://tak.example.org"},
		{Type: TypeMQTT, Address: "tcp://broker.example.org", AllowPlaintext: true},
	}
	testenv.Must(t, cs.Validate(nil))
	if names := cs.Names(); !slices.Equal(names, []string{"cot", "cot-2", "mqtt"}) {
		t.Errorf("the names are %q", names)
	}
	if warnings := cs.Warnings(); len(warnings) != 1 || !strings.HasPrefix(warnings[0].Error(), "[1].address") {
		t.Errorf("the warnings are %v", warnings)
	}
}

func TestWhoIsAsked(t *testing.T) {
	d := idmap.New()
	testenv.Value(d.Create(t.Context(), idmap.Mapping{MCID: engine, ISSI: 2001}))
	for _, r := range []idmap.Range{{First: 3001, Last: 3002, Template: "sip:a{issi}@x.org"}, {First: 100_000, Last: 900_000, Template: "sip:b{issi}@x.org"}} {
		testenv.Value(d.CreateRange(t.Context(), r))
	}
	for entries, want := range map[string][]idmap.ISSI{
		"*":                              {2001, 3001, 3002},
		"sip:engine-*@TETRA.example.org": {2001},
		"3002 99999-100001 200000 sip:b300000@X.org": {3002, 100_000, 100_001, 200_000, 300_000},
	} {
		var got []idmap.ISSI
		for m := range testenv.Value(parseUsers(strings.Fields(entries))).asked(d) {
			got = append(got, m.ISSI)
		}
		slices.Sort(got)
		if got = slices.Compact(got); !slices.Equal(got, want) {
			t.Errorf("%s asks %v, want %v", entries, got, want)
		}
	}
}
