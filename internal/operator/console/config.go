package console

import (
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"strings"

	"github.com/tetra-iwf/tetra-iwf/internal/operator/auth"
)

// DefaultListen is the address of the HTTP listener unless one is configured.
const DefaultListen = "127.0.0.1:8080"

// Config is the HTTP listener and the console on it.
type Config struct {
	auth.Listener `yaml:",inline"`
	// Hosts are the DNS names that browsers may use for the gateway, besides localhost and IP addresses.
	Hosts []string `yaml:"hosts"`
	// TileURL is a map server's address with {z}, {x} and {y} in it. Without one the map is an outline.
	TileURL string `yaml:"tile_url"`
	// TileFile is a PMTiles file, which the gateway serves in a map server's place.
	TileFile        string `yaml:"tile_file"`
	TileAttribution string `yaml:"tile_attribution"`
}

var hostName = regexp.MustCompile(`^[A-Za-z0-9_-]+(\.[A-Za-z0-9_-]+)*\.?$`)

// Validate checks the console's own keys. The Listener's are checked against the users.
func (c Config) Validate() error {
	for i, host := range c.Hosts {
		if !hostName.MatchString(host) {
			return fmt.Errorf("hosts[%d]: %q is not a DNS name: give it with no scheme, port or wildcard", i, host)
		}
	}
	if c.TileFile != "" && c.TileURL != "" {
		return errors.New("tile_file: give this or tile_url, not both")
	}
	if strings.Contains(c.TileFile, "://") {
		return errors.New("tile_file: is a path on this machine, and not a URL: download the file")
	}
	if _, err := c.tileOrigin(); err != nil {
		return fmt.Errorf("tile_url: %w", err)
	}
	return nil
}

// tileOrigin returns the tile server as a source in a content security policy.
func (c Config) tileOrigin() (string, error) {
	if c.TileURL == "" {
		return "", nil
	}
	if strings.HasSuffix(c.TileURL, ".pmtiles") {
		return "", errors.New("a PMTiles file goes in tile_file")
	}
	for _, part := range []string{"{z}", "{x}", "y}"} {
		if !strings.Contains(c.TileURL, part) {
			return "", errors.New("it needs {z}, {x} and {y}")
		}
	}
	u, err := url.Parse(strings.Replace(c.TileURL, "://{s}.", "://", 1))
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || !hostName.MatchString(u.Hostname()) {
		return "", errors.New("it is not an http or https URL with a DNS name or an IPv4 address")
	}
	if strings.Contains(c.TileURL, "://{s}.") {
		return u.Scheme + "://*." + u.Host, nil
	}
	return u.Scheme + "://" + u.Host, nil
}
