package bearer_test

import (
	"log/slog"
	"net"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/goccy/go-yaml"

	"github.com/tetra-iwf/tetra-iwf/internal/platform/secret"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/network"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/bearer"
)

func build(t *testing.T, text string) (*bearer.Set, error) {
	var n bearer.Network
	if err := yaml.UnmarshalWithOptions([]byte(text), &n, yaml.Strict()); err != nil {
		t.Fatal(err)
	}
	return bearer.Build(n, nil, slog.New(slog.DiscardHandler))
}

func TestBuild(t *testing.T) {
	set, err := build(t, `
issi: 9999
bearers:
  - {type: pei, address: "tcp://127.0.0.1:7000", rate: 50}
  - {type: pei, address: "serial:///dev/ttyUSB0?baud=9600", setup: [ATE0, "AT+CTSP=2,3,10"], ranges: [2000-2999, 4001]}
  - {type: udp, address: "udp://127.0.0.1:4001", protocol: lrrp, prefix: 10.0.0.0/8, identities: [7000-7009]}
  - {type: brew, address: "wss://brew.example.org", user: iwf, groups: [91], timeout: 5s}
  - {type: link, name: sdr}
`)
	if err != nil {
		t.Fatal(err)
	}
	var names []string
	var rates []float64
	for _, b := range set.Bearers {
		names, rates = append(names, b.Name), append(rates, b.Rate)
	}
	if !slices.Equal(names, []string{"pei", "pei-2", "udp", "brew", "sdr"}) || !slices.Equal(rates, []float64{50, 2, 100, 10, 100}) {
		t.Errorf("names %v, rates %v", names, rates)
	}
	if r := set.Bearers[1].Ranges; !r.Contains(2999) || !r.Contains(4001) || r.Contains(3000) {
		t.Errorf("ranges %v", r)
	}
	if err := set.Reload(); err != nil {
		t.Error(err)
	}
}

func TestAnErrorStartsWithItsKey(t *testing.T) {
	const pei, udp, brew = `type: pei, address: "tcp://h:1", `, `type: udp, address: "udp://127.0.0.1:1", `, `type: brew, address: "http://h", `
	cases := map[string]string{
		`{bearers: [{type: link}]}`: "issi: ",
		`{issi: 16777216}`:          "issi: ",
		`{issi: 1, mcc: 1024}`:      "mcc: ",
		`{issi: 1, mnc: 5}`:         "mnc: it needs mcc",
		`{issi: 1, bearers: [{type: link}, {type: link, name: link}]}`: "bearers[1].name: bearers[0] is named link too",
	}
	for keys, want := range map[string]string{
		`type: sdr`:                     `type: "sdr" is not pei, udp, brew or link`,
		`type: pei`:                     "address: ",
		`type: pei, address: "h:7000"`:  "address: ",
		`type: pei, address: "tcp://h"`: "address: ",
		`type: pei, address: "serial:///dev/x?baud=fast"`: `address: baud "fast"`,
		`type: pei, address: "serial:///dev/x?speed=1"`:   `address: "speed"`,
		pei + `rate: -1`:                                  "rate: ",
		pei + `rate: .nan`:                                "rate: ",
		pei + `name: "a b"`:                               "name: ",
		pei + `ranges: [1, 9-2]`:                          "ranges[1]: ",
		pei + `setup: [ATE0, atz]`:                        "setup[1]: ATZ is refused",
		pei + `setup: ["ATE0\rATI"]`:                      "setup[0]: ",
		pei + `identities: [7001]`:                        "identities: a bearer of type pei has no such key",
		udp + `prefix: 10.0.0.1/8`:                        "prefix: ",
		udp + `protocol: nmea`:                            "protocol: ",
		udp + `identities: [1-20000]`:                     "identities: more than 10000",
		brew + `tls: {ca: ca.pem}`:                        "tls: it needs an address that starts with https://",
		brew + `password: {env: P}`:                       "password: it needs user",
		`type: link, address: "tcp://h:1"`:                "address: a bearer of type link has no such key",
		brew + `user: u, password: {file: /nowhere}`:      "password.file: ",
		`type: brew, address: "https://iwf:hunter2@brew"`: "address: it must hold no credentials: use the keys user and password",
	} {
		cases["{issi: 1, bearers: [{"+keys+"}]}"] = "bearers[0]." + want
	}
	for text, want := range cases {
		if _, err := build(t, text); err == nil || !strings.HasPrefix(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: got %v, want %s...", text, err, want)
		}
	}
}

func TestCheck(t *testing.T) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close()
	server := httptest.NewServer(network.NewBrew(nil, "iwf", "right"))
	defer server.Close()
	t.Setenv("RIGHT", "right")
	t.Setenv("WRONG", "wrong")
	for _, c := range []struct {
		config bearer.Config
		works  bool
	}{
		{bearer.Config{Type: "pei", Address: "tcp://" + l.Addr().String()}, true},
		{bearer.Config{Type: "pei", Address: "serial://" + t.TempDir()}, false},
		{bearer.Config{Type: "brew", Address: server.URL, User: "iwf", Password: secret.Secret{Env: "RIGHT"}}, true},
		{bearer.Config{Type: "brew", Address: server.URL, User: "iwf", Password: secret.Secret{Env: "WRONG"}}, false},
		{bearer.Config{Type: "link"}, true},
	} {
		if err := bearer.Check(t.Context(), c.config); (err == nil) != c.works {
			t.Errorf("%+v: got %v", c.config, err)
		}
	}
}
