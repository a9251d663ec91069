package config

import (
	"slices"
	"strings"

	"github.com/tetra-iwf/tetra-iwf/internal/operator/auth"
)

// warnOfConsole notes tokens near their end, and a bad map. Neither may keep emergencies from being relayed.
func (c *Config) warnOfConsole() {
	for _, warning := range c.Auth.Expiring() {
		c.warnings = append(c.warnings, c.Explain("auth", warning).Error())
	}
	if c.HTTP.TileFile == "" {
		return
	}
	if _, err := c.HTTP.CheckTileFile(); err != nil {
		c.warnings = append(c.warnings, c.Explain("http", err).Error())
	}
}

// providerNames returns the policy's requesters that are left to the sign-in provider, which alone knows its people.
func (c *Config) providerNames() (names []string) {
	for _, rule := range c.Policy {
		names = append(names, rule.Requesters...)
	}
	return slices.DeleteFunc(names, func(name string) bool { return !c.Auth.OIDC.Enabled() || !strings.HasPrefix(name, auth.OIDCPrefix) })
}
