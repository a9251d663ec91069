package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/node/config"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/policycheck"
	"github.com/tetra-iwf/tetra-iwf/internal/state/store"
)

// copyAttempts is how often a store in use is copied, as a write can tear a copy.
const copyAttempts = 3

// checkPolicy fails for each entry that names nobody. Offline, it reads the mappings only from a file that is here.
// Before a reload it only warns: a user who has left must not keep a token from being withdrawn, or a log from being rotated.
func checkPolicy(ctx context.Context, c *config.Config, offline, forReload bool) (findings []finding) {
	if len(c.Policy) == 0 {
		return nil
	}
	var mappings *idmap.Directory
	var notes []string
	if policycheck.NeedsMappings(c.Policy) {
		_, err := os.Stat(c.StoreFile())
		if err == nil || !offline {
			mappings, err = readMappings(ctx, c)
		} else {
			err = errors.New("--offline reads only a store that is a file here")
		}
		switch problem := fmt.Sprint("its users were not compared with the mappings: ", err); {
		case err == nil:
		case offline:
			notes = append(notes, problem)
		default:
			findings = append(findings, finding{"policy", false, problem})
		}
	}
	mistakes, unsure := c.UnknownNames(mappings)
	if forReload {
		mistakes, unsure = nil, append(mistakes, unsure...)
	}
	for _, mistake := range mistakes {
		findings = append(findings, finding{"policy", false, mistake})
	}
	notes = append(notes, unsure...)
	if findings == nil || notes != nil {
		findings = append(findings, finding{"policy", true, withWarnings(fmt.Sprint("rules ", len(c.Policy)), notes...)})
	}
	return findings
}

// readMappings needs no credentials of the running gateway: where that holds the file, a copy is read.
func readMappings(ctx context.Context, c *config.Config) (*idmap.Directory, error) {
	ctx, cancel := context.WithTimeout(ctx, storeCheckTime)
	defer cancel()
	mappings, err := store.ReadMappings(ctx, c.StoreConfig())
	if !errors.Is(err, store.ErrInUse) {
		return mappings, err
	}
	for range copyAttempts {
		if mappings, err = readCopy(ctx, c.StoreFile()); err == nil {
			return mappings, nil
		}
	}
	return nil, fmt.Errorf("the store is in use, and a copy of it could not be read: %w", err)
}

func readCopy(ctx context.Context, path string) (*idmap.Directory, error) {
	original, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer original.Close()
	private, err := os.CreateTemp("", "iwf-check-*")
	if err != nil {
		return nil, err
	}
	defer os.Remove(private.Name())
	_, err = io.Copy(private, original)
	if err := cmp.Or(err, private.Close()); err != nil {
		return nil, err
	}
	return store.ReadMappings(ctx, store.Config{URL: private.Name()})
}
