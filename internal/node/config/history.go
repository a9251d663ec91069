package config

import "errors"

// warnOfHistory notes settings that keep less than they seem to.
func (c *Config) warnOfHistory() {
	var problem string
	switch h := c.History; {
	case h.Keep == 0 && (h.Store != "" || h.Spool != 0):
		problem = "keep: is not set, so nothing is recorded, and what was recorded earlier is not removed"
	case h.Keep != 0 && c.onRedis() && !h.Shared():
		problem = "store: a folder has only what this node hears: with several nodes, use PostgreSQL"
	default:
		return
	}
	c.warnings = append(c.warnings, c.Explain("history", errors.New(problem)).Error())
}
