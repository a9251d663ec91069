package main

import (
	"fmt"

	"github.com/spf13/pflag"

	"github.com/tetra-iwf/tetra-iwf/internal/mc/peering"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/secret"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/lms"
	"github.com/tetra-iwf/tetra-iwf/mcx"
)

const simKeyVariable = "IWF_XML_KEY"

// simXML is how a simulated LMS writes its XML.
type simXML struct{ service, keyID string }

func (x *simXML) addFlags(flags *pflag.FlagSet) {
	flags.StringVar(&x.service, "service", mcx.MCPTT.String(), "the service to speak over SIP: mcptt, mcdata or mcvideo")
	flags.StringVar(&x.keyID, "key-id", "", "encrypt and sign XML, and demand both, under this ID and the key in "+simKeyVariable)
}

func (x *simXML) apply(c *lms.Config) error {
	service, known := mcx.ParseService(x.service)
	if !known {
		return fmt.Errorf("--service: %q is not mcptt, mcdata or mcvideo", x.service)
	}
	c.Service = service
	if x.keyID == "" {
		return nil
	}
	key, err := peering.KeyConfig{ID: x.keyID, Key: secret.Secret{Env: simKeyVariable}}.Read()
	if err != nil {
		return fmt.Errorf("--key-id: %w", err)
	}
	c.Keys = []mcx.Key{key}
	return nil
}
