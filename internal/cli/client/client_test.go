package client_test

import (
	"fmt"
	"strings"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/tetra-iwf/tetra-iwf/internal/cli/client"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/tlsconf"
)

// New connects to nothing, so these names are never looked up.
func TestOptionsThatAreRefused(t *testing.T) {
	t.Setenv("IWF_TOKEN", "0123456789abcdef")
	const far = "gateway.invalid:50051"
	for o, want := range map[client.Options]string{
		{Address: far}:                                        "the token would go to " + far + " in the clear",
		{Address: far, TLS: true}:                             "<nil>",
		{Address: far, AllowPlaintext: true}:                  "<nil>",
		{Address: "127.0.0.1:1"}:                              "<nil>",
		{Address: "gateway.invalid"}:                          `--admin: "gateway.invalid" is not HOST:PORT`,
		{Address: "http://127.0.0.1:1"}:                       "--admin: ",
		{Address: far, TokenFile: "gone"}:                     "--token-file: open gone",
		{Address: far, Files: tlsconf.Config{CA: "gone.pem"}}: "--ca: open gone.pem",
	} {
		c, err := client.New(o)
		if !strings.HasPrefix(fmt.Sprint(err), want) {
			t.Errorf("%+v: got %v, want %s", o, err, want)
		}
		if err == nil {
			_ = c.Close()
		}
	}
}

// gRPC can fail a call a moment before the connection shows as failed.
func TestAFailedConnectionIsExplainedBeforeItsStateShowsIt(t *testing.T) {
	c, err := client.New(client.Options{Address: "127.0.0.1:1"}) // it is never called, and so never connects
	if err != nil {
		t.Fatal(err)
	}
	defer c.Close()
	for message, want := range map[string]string{
		`connection error: desc = "error reading server preface: EOF"`:                      "cannot reach a gateway at 127.0.0.1:1: error reading server preface: EOF (if it has TLS",
		`connection error: desc = "transport: failed to write client preface: broken pipe"`: "cannot reach a gateway at 127.0.0.1:1: transport: failed to write client preface: broken pipe (if it has TLS",
		"the store is unavailable": "the store is unavailable",
	} {
		if got := c.Explain(status.Error(codes.Unavailable, message)).Error(); !strings.HasPrefix(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
