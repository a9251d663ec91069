package peering

import (
	"context"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/tetra-iwf/tetra-iwf/internal/platform/secret"
	"github.com/tetra-iwf/tetra-iwf/mcx"
)

// maxKeys is the old and the new one of a change.
const maxKeys = 2

// ProtectionConfig is how the XML to and from one peer is protected.
type ProtectionConfig struct {
	// Keys are all accepted, and the first is written. With none there is no protection.
	Keys []KeyConfig `yaml:"keys"`
	// Encrypt and Sign say what is written. By default both are.
	Encrypt *bool `yaml:"encrypt"`
	Sign    *bool `yaml:"sign"`
	// Require refuses a body that lacks a protection that is written.
	Require bool `yaml:"require"`
}

// KeyConfig is one key that the peer was given too. It says where the key is, and so is safe to print.
type KeyConfig struct {
	// ID is 32 bits, as 8 hex digits.
	ID string `yaml:"id"`
	// Key is 128 bits, in hex or base64.
	Key secret.Secret `yaml:"key"`
}

func byDefault(setting *bool) bool { return setting == nil || *setting }

// validate reads no key.
func (c ProtectionConfig) validate(mode Mode) error {
	switch set := c.Keys != nil || c.Encrypt != nil || c.Sign != nil || c.Require; {
	case !set:
		return nil
	case mode.Callbacks:
		return fmt.Errorf("protection: it is for XML, and mode %s has none: use an https:// address", mode.Name)
	case len(c.Keys) == 0 || len(c.Keys) > maxKeys:
		return errors.New("protection.keys: give one key, or two during a change")
	case c.Require && !byDefault(c.Encrypt) && !byDefault(c.Sign):
		return errors.New("protection.require: it demands what encrypt and sign write, and both are off")
	}
	ids := map[uint32]bool{}
	for i, k := range c.Keys {
		id, err := k.check()
		if err == nil && ids[id] {
			err = errors.New("id: the other key has it too, and a new key needs a new ID")
		}
		if err != nil {
			return fmt.Errorf("protection.keys[%d].%w", i, err)
		}
		ids[id] = true
	}
	return nil
}

// check returns the ID. Its error quotes nothing, for a key may have been put in the ID's place.
func (k KeyConfig) check() (uint32, error) {
	digits := hexDigits(k.ID)
	id, err := strconv.ParseUint(digits, 16, 32)
	switch {
	case err != nil || len(digits) != 8:
		return 0, errors.New("id: it is 8 hex digits, such as 30000001")
	case k.Key.IsZero(), isKey(k.Key.Env), isKey(k.Key.File):
		return 0, errors.New("key: give the name of the variable or file that holds it, as {env: NAME} or {file: PATH}")
	}
	if err := k.Key.Validate(); err != nil {
		return 0, fmt.Errorf("key.%w", err)
	}
	return uint32(id), nil
}

// isKey finds a key in the place of its variable's or file's name, which an error would quote.
func isKey(text string) bool {
	_, ok := decodeKey(text)
	return ok
}

func decodeKey(text string) (key [16]byte, ok bool) {
	octets, err := hex.DecodeString(hexDigits(text))
	if err != nil {
		octets, err = base64.StdEncoding.DecodeString(text)
	}
	copy(key[:], octets)
	return key, err == nil && len(octets) == len(key)
}

// hexDigits drops what key tools print before and between them.
func hexDigits(text string) string {
	groups := strings.FieldsFunc(strings.ToLower(text), func(c rune) bool { return strings.ContainsRune(" \t\r\n\u00a0:-", c) })
	return strings.TrimPrefix(strings.Join(groups, ""), "0x")
}

// Read returns the key. An error starts with the setting at fault, and quotes nothing of the key.
func (k KeyConfig) Read() (key mcx.Key, err error) {
	if key.ID, err = k.check(); err != nil {
		return key, err
	}
	text, err := k.Key.Value()
	if err != nil {
		return key, fmt.Errorf("key.%w", err)
	}
	octets, ok := decodeKey(text)
	if !ok {
		return key, errors.New("key: it is not 128 bits, as 32 hex digits or 24 characters of base64")
	}
	key.Secret = octets
	return key, nil
}

// Open reads the keys, for the bodies between two identities. It returns nil if there are none.
func (c ProtectionConfig) Open(own, peer string) (*mcx.Protection, error) {
	if len(c.Keys) == 0 {
		return nil, nil
	}
	o := mcx.ProtectionOptions{Own: Normal(own), Peer: Normal(peer), Encrypt: byDefault(c.Encrypt), Sign: byDefault(c.Sign), Require: c.Require}
	for i, k := range c.Keys {
		key, err := k.Read()
		if err != nil {
			return nil, fmt.Errorf("protection.keys[%d].%w", i, err)
		}
		o.Keys = append(o.Keys, key)
	}
	return mcx.NewProtection(o)
}

// NoteOpened is told of a body of the peer's that was read.
func (p *Peer) NoteOpened() { p.clear(faultProtection) }

// NoteUnopened is told of one that was refused for its protection, or the lack of it. The peer is down until one is read.
// Nothing in it can be believed, so if it looked like an emergency's, all that can be done is to say so.
func (p *Peer) NoteUnopened(ctx context.Context, why string, urgent bool) {
	p.raise(faultProtection, cause{text: "the gateway refused its XML: " + why + ": see mc.peers[].protection"})
	attrs := []any{"peer", p.Name, "error", why}
	if urgent {
		attrs = append(attrs, "emergency", true)
		p.health.unopened.Add(1)
		p.set.Warn("what may be an emergency was refused for its protection", attrs...)
	}
	p.set.Audit.InfoContext(ctx, "refuse", append(attrs, "outcome", "refused")...)
}
