package idmap

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// MaxISSI is the highest ISSI. The one above it addresses all radios.
const MaxISSI ISSI = 1<<24 - 2

// The longest profile and name, in characters.
const (
	maxProfile = 63
	maxName    = 256
)

// ParseISSI reads an ISSI in decimal. An error wraps ErrInvalid.
func ParseISSI(s string) (ISSI, error) {
	n, err := strconv.ParseUint(strings.TrimSpace(s), 10, 32)
	if err != nil {
		return 0, &FieldError{Field: "issi", Reason: fmt.Sprintf("%.40q is not a number from 1 to %d", s, MaxISSI)}
	}
	if err := checkISSI("issi", ISSI(n)); err != nil {
		return 0, err
	}
	return ISSI(n), nil
}

func checkISSI(field string, issi ISSI) error {
	if issi == 0 || issi > MaxISSI {
		return &FieldError{Field: field, Reason: fmt.Sprintf("%d is not from 1 to %d", issi, MaxISSI)}
	}
	return nil
}

// Validate returns a *FieldError if a Directory would refuse m on its own account.
// MCID need not be normal yet, and an empty Home means HomeTETRA.
func (m Mapping) Validate() error {
	_, err := m.normal()
	return err
}

// normal returns m as it is stored.
func (m Mapping) normal() (Mapping, error) {
	var err error
	if m.MCID, err = Normalize(m.MCID); err != nil {
		return Mapping{}, err
	}
	if m.MCDataID, err = otherID("mcdata_id", m.MCDataID, m.MCID); err != nil {
		return Mapping{}, err
	}
	if m.MCVideoID, err = otherID("mcvideo_id", m.MCVideoID, m.MCID); err != nil {
		return Mapping{}, err
	}
	if err := checkISSI("issi", m.ISSI); err != nil {
		return Mapping{}, err
	}
	if m.Home == "" {
		m.Home = HomeTETRA
	}
	m.Address = m.Address.Unmap()
	switch {
	case m.Home != HomeTETRA && m.Home != HomeMC:
		err = &FieldError{Field: "home", Reason: fmt.Sprintf("%.40q is neither tetra nor mc", m.Home)}
	case m.Talker > SharingOff:
		err = &FieldError{Field: "talker", Reason: fmt.Sprintf("%d is not a privacy setting", m.Talker)}
	case m.Address.Zone() != "" || m.Address.IsUnspecified() || m.Address.IsMulticast():
		err = &FieldError{Field: "address", Reason: fmt.Sprintf("%.60q is not the address of one radio", m.Address)}
	default:
		if err = checkText("profile", m.Profile, maxProfile); err == nil {
			err = checkText("name", m.Name, maxName)
		}
	}
	return m, err
}

// otherID returns a service's ID as it is stored: empty if it is the user's MC ID.
func otherID(field, uri, mcID string) (string, error) {
	if strings.TrimSpace(uri) == "" {
		return "", nil
	}
	id, err := Normalize(uri)
	if bad, ok := errors.AsType[*FieldError](err); ok {
		return "", &FieldError{Field: field, Reason: bad.Reason}
	}
	if id == mcID {
		return "", nil
	}
	return id, err
}

func checkText(field, s string, limit int) error {
	switch {
	case !utf8.ValidString(s):
		return &FieldError{Field: field, Reason: "is not UTF-8"}
	case utf8.RuneCountInString(s) > limit:
		return &FieldError{Field: field, Reason: fmt.Sprintf("is longer than %d characters", limit)}
	case strings.ContainsFunc(s, unicode.IsControl):
		return &FieldError{Field: field, Reason: "holds a control character or a line break"}
	}
	return nil
}

// ETag returns a short text that changes whenever m does, and is the same on every node.
func (m Mapping) ETag() string {
	sum := sha256.Sum256(append(appendValue(nil, m), m.MCID...))
	return hex.EncodeToString(sum[:8])
}
