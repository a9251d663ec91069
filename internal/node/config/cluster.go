package config

import (
	"fmt"
	"strings"
	"time"
	"unicode"
)

const (
	minLease    = 300 * time.Millisecond
	maxNodeName = 64
)

// Cluster is one node's part in a cluster. It matters only on Redis.
type Cluster struct {
	// Name is for people, and need not be unique. The default is the host's name.
	Name string `yaml:"name"`
	// Lease is how long a silent node keeps its partitions. The default is 3 s.
	Lease time.Duration `yaml:"lease"`
}

// Validate checks the settings.
func (c Cluster) Validate() error {
	if len(c.Name) > maxNodeName || strings.ContainsFunc(c.Name, unicode.IsControl) {
		return fmt.Errorf("name: must be at most %d bytes, with no control character", maxNodeName)
	}
	if c.Lease != 0 && c.Lease < minLease {
		return fmt.Errorf("lease: must be at least %v", minLease)
	}
	return nil
}
