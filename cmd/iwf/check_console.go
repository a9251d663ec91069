package main

import (
	"context"

	"github.com/tetra-iwf/tetra-iwf/internal/node/config"
)

// checkConsole tries the street map and the sign-in provider. A gateway starts without either.
func checkConsole(ctx context.Context, c *config.Config, offline bool) (findings []finding) {
	note := func(what, detail string, err error) {
		if err != nil {
			detail = err.Error()
		}
		findings = append(findings, finding{what, err == nil, detail})
	}
	if c.HTTP.TileFile != "" {
		detail, err := c.HTTP.CheckTileFile()
		note("street map", detail, c.Explain("http", err))
	}
	if c.Auth.OIDC.Enabled() && !offline {
		ctx, cancel := context.WithTimeout(ctx, checkTime)
		defer cancel()
		note("sign-in", c.Auth.OIDC.Issuer, c.Explain("auth.oidc", c.Auth.OIDC.Check(ctx)))
	}
	return findings
}
