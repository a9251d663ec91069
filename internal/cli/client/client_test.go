package client_test

import (
	"fmt"
	"strings"
	"testing"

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
