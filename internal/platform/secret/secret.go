// Package secret reads passwords and tokens from files or the environment, so
// that the configuration never holds one.
package secret

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/tetra-iwf/tetra-iwf/internal/platform/textfile"
)

// Secret says where a value is kept: `{file: PATH}` or `{env: NAME}`. It never
// holds the value, so it is safe to print.
type Secret struct {
	File string `yaml:"file"`
	Env  string `yaml:"env"`
}

// fileLimits stops the reading of a path that names something else, such as a device or a store.
var fileLimits = textfile.Limits{Size: 64 << 10}

// IsZero reports whether no place is named.
func (s Secret) IsZero() bool { return s == Secret{} }

// Validate checks the settings, and reads nothing.
func (s Secret) Validate() error {
	if s.File != "" && s.Env != "" {
		return errors.New("env: give a file or a variable, not both")
	}
	return nil
}

// Value reads the secret, less the white space round it. The zero Secret gives
// the empty string; any other must not be empty. An error starts with the key at fault.
func (s Secret) Value() (string, error) {
	if err := s.Validate(); err != nil || s.IsZero() {
		return "", err
	}
	if s.Env != "" {
		value := strings.TrimSpace(os.Getenv(s.Env))
		if value == "" {
			return "", fmt.Errorf("env: the variable %s is not set, or is empty", s.Env)
		}
		return value, nil
	}
	data, err := fileLimits.ReadFile(s.File)
	if err == nil {
		data, err = textfile.Decode(data)
	}
	if err != nil {
		return "", fmt.Errorf("file: %w", err)
	}
	value := strings.TrimSpace(string(data))
	if value == "" {
		return "", fmt.Errorf("file: %s is empty", s.File)
	}
	return value, nil
}
