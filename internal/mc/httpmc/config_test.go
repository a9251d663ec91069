package httpmc_test

import (
	"strings"
	"testing"
	"time"

	"github.com/tetra-iwf/tetra-iwf/internal/mc"
	"github.com/tetra-iwf/tetra-iwf/internal/mc/httpmc/apitest"
	"github.com/tetra-iwf/tetra-iwf/internal/mc/peering"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
)

func validConfig() mc.Config {
	return mc.Config{
		Identity: own, Listen: []string{"HTTP://0.0.0.0:8090/"},
		Peers: []peering.PeerConfig{{Name: "lms", Mode: "http", Identity: apitest.Identity, Address: "https://LMS.example.org:443/root/"}},
	}
}

func TestAMistakeInTheConfigurationNamesItsKey(t *testing.T) {
	type config = mc.Config
	c := validConfig()
	if warnings := c.Warnings(); len(warnings) != 1 || !strings.HasPrefix(warnings[0].Error(), "peers[0].notify") {
		t.Errorf("%v", warnings)
	}
	c.Peers[0].Notify = "https://lms.example.org/alarms"
	testenv.Must(t, c.Validate())
	for want, change := range map[string]func(*config){
		"listen[0]: an https":          func(c *config) { c.Listen[0] = "https://:8443" },
		"listen[0]: \"http://a\" need": func(c *config) { c.Listen[0] = "http://a" },
		"with no path":                 func(c *config) { c.Listen[0] = "http://a:1/b" },
		"peers[0].mode: a peer":        func(c *config) { c.Listen[0] = "tcp://127.0.0.1:5060" },
		"peers[0].address: in mode":    func(c *config) { c.Peers[0].Address = "tcp://127.0.0.1:5070" },
		"address: an apiRoot ends":     func(c *config) { c.Peers[0].Address += "lms-information/v1" },
		"u:xxxxx@a":                    func(c *config) { c.Peers[0].Address = "http://u:secret@a" },
		"peers[0].notify: http://b":    func(c *config) { c.Peers[0].Notify = "http://b/alarms" },
		"peers[0].origins[0]":          func(c *config) { c.Peers[0].Origins = []string{"http://b/c"} },
		"peers[0].callback":            func(c *config) { c.Peers[0].Callback = "iwf.example.org" },
		"peers[0].issuer: an audience": func(c *config) { c.Peers[0].Audience = "iwf" },
		"peers[0].interval":            func(c *config) { c.Peers[0].Interval = time.Millisecond },
		"peers[0].reporting: register": func(c *config) { c.Peers[0].Expires = time.Hour },
		"peers[0].dispatchers":         func(c *config) { c.Peers[0].Dispatchers = []string{commander} },
		"reporting: it is for mode":    func(c *config) { c.Peers[0].Mode, c.Peers[0].Reporting = "server", true },
	} {
		c := validConfig()
		change(&c)
		if err := c.Validate(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", want, err)
		}
	}
}
