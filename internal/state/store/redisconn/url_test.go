package redisconn

import (
	"reflect"
	"strings"
	"testing"
)

func TestParse(t *testing.T) {
	for raw, want := range map[string]Address{
		"redis://h":                         {Kind: Standalone, Hosts: []string{"h:6379"}},
		"rediss://me:p%2F@ss@[::1]/2":       {Kind: Standalone, TLS: true, Username: "me", Password: "p/@ss", Hosts: []string{"[::1]:6379"}, DB: 2},
		"redis+sentinel://a,b:1/main/3":     {Kind: Sentinel, Hosts: []string{"a:26379", "b:1"}, Master: "main", DB: 3},
		"rediss+cluster://:secret@a:1,b:2/": {Kind: Cluster, TLS: true, Password: "secret", Hosts: []string{"a:1", "b:2"}},
	} {
		got, err := Parse(raw)
		if err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: %#v, %v", raw, got, err)
		}
		want.Username, want.Password = "", ""
		if again, err := Parse(got.String()); err != nil || !reflect.DeepEqual(again, want) {
			t.Errorf("%s is shown as %s", raw, got)
		}
	}
}

func TestParseNamesTheFaultAndNotThePassword(t *testing.T) {
	for raw, want := range map[string]string{
		"postgres://:secret@h":        "scheme",
		"redis://:secret%@h":          "%25",
		"redis://:secret@":            "host 1",
		"redis://me:secret":           "host 1",
		"redis://h?password=secret":   "no parameters",
		"redis://a,b":                 "several hosts",
		"redis://h/x":                 "database",
		"redis+sentinel://h":          "master's name",
		"redis+cluster://:secret@h/1": "only database 0",
	} {
		if _, err := Parse(raw); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("%s: %v", raw, err)
		}
	}
}
