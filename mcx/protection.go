package mcx

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"hash"
	"sync"
	"sync/atomic"
)

// ErrEncrypted is content that cannot be decrypted, or is in clear and must not be.
// SIP answers it with 403 and warning 140 (TS 24.379 clause 6.6.2.4).
var ErrEncrypted = errors.New("unable to decrypt XML content")

// ErrSignature is content whose signature is wrong, or is missing and must not be.
// SIP answers it with 403 and warning 139 (TS 24.379 clause 6.6.3.4).
var ErrSignature = errors.New("integrity protection check failed")

// Key is an XML protection key that both ends were given (TS 33.180 clause 9.3.3). It prints as its ID alone.
type Key struct {
	ID     uint32
	Secret [16]byte `json:"-"`
}

// Format implements fmt.Formatter.
func (k Key) Format(f fmt.State, _ rune) { _, _ = fmt.Fprintf(f, "key %08x", k.ID) }

// ProtectionOptions is what two ends have agreed.
type ProtectionOptions struct {
	// Own and Peer are the two ends' identities. Each end writes with keys that are derived from its own.
	Own, Peer string
	// Keys are all read. The first is written.
	Keys []Key
	// Encrypt and Sign say what is written. Either is read whatever they say.
	Encrypt, Sign bool
	// Require refuses a body that lacks a protection that is written.
	Require bool
}

// Protection encrypts and signs the bodies for one peer, and opens that peer's
// (TS 24.379 clause 6.6, TS 33.180 clause 9.3). Goroutines may share it. Nil is none.
type Protection struct {
	encrypt, sign, require bool
	own                    *derivedKey
	peer                   []*derivedKey
}

// NewProtection derives the keys of both directions.
func NewProtection(o ProtectionOptions) (*Protection, error) {
	if len(o.Keys) == 0 || o.Own == "" || o.Peer == "" {
		return nil, errors.New("mcx: protection needs a key and both identities")
	}
	p := &Protection{encrypt: o.Encrypt, sign: o.Sign, require: o.Require}
	var err error
	if p.own, err = derive(o.Keys[0], o.Own); err != nil {
		return nil, named(err)
	}
	for _, k := range o.Keys {
		derived, err := derive(k, o.Peer)
		if err != nil {
			return nil, named(err)
		}
		if _, err := p.keyNamed(derived.name); err == nil {
			return nil, fmt.Errorf("mcx: two keys have the ID %08x", k.ID)
		}
		p.peer = append(p.peer, derived)
	}
	return p, nil
}

// encrypting returns the key to encrypt with, or nil.
func (p *Protection) encrypting() *derivedKey {
	if p == nil || !p.encrypt {
		return nil
	}
	return p.own
}

// signing returns the key to sign with, or nil.
func (p *Protection) signing() *derivedKey {
	if p == nil || !p.sign {
		return nil
	}
	return p.own
}

// keyNamed returns the peer's key that a KeyName or key-id names.
func (p *Protection) keyNamed(name string) (*derivedKey, error) {
	if p == nil {
		return nil, errors.New("no key is configured")
	}
	for _, k := range p.peer {
		if k.name == name {
			return k, nil
		}
	}
	id, err := decodeBase64(name)
	if err != nil || len(id) != 4 {
		return nil, errors.New("no key is named by its ID of 4 octets in base64")
	}
	return nil, fmt.Errorf("no key has the ID %x", id)
}

// derivedKey is one key as one end writes with it.
type derivedKey struct {
	id uint32
	// name is the ID in base64.
	name   string
	cipher cipher.AEAD
	// macs holds HMACs under the integrity key.
	macs sync.Pool

	// IVs count up from a random start. Drawn one by one they would be safe for 2^32
	// values (NIST SP 800-38D clause 8.3), which a national fleet uses in half a day.
	ivHigh uint32
	ivLow  atomic.Uint64
}

// The function codes of TS 33.180 annex F.1.4.
const (
	fcConfidentiality = 0x51
	fcIntegrity       = 0x52
)

const ivSize = 12

// kdf is that of TS 33.220 annex B.2, cut to its last 128 bits.
func kdf(k Key, fc byte, sender string) []byte {
	be := binary.BigEndian
	s := be.AppendUint16(append([]byte{fc}, sender...), uint16(len(sender)))
	s = be.AppendUint16(be.AppendUint32(s, k.ID), 4)
	mac := hmac.New(sha256.New, k.Secret[:])
	mac.Write(s)
	return mac.Sum(nil)[16:]
}

func derive(k Key, sender string) (*derivedKey, error) {
	block, err := aes.NewCipher(kdf(k, fcConfidentiality, sender))
	if err != nil {
		return nil, err
	}
	d := &derivedKey{id: k.ID, name: base64.StdEncoding.EncodeToString(binary.BigEndian.AppendUint32(nil, k.ID))}
	if d.cipher, err = cipher.NewGCM(block); err != nil {
		return nil, err
	}
	integrity := kdf(k, fcIntegrity, sender)
	d.macs.New = func() any { return hmac.New(sha256.New, integrity) }
	var start [ivSize]byte
	_, _ = rand.Read(start[:]) // it never fails
	d.ivHigh = binary.BigEndian.Uint32(start[:])
	d.ivLow.Store(binary.BigEndian.Uint64(start[4:]))
	return d, nil
}

// appendIV appends one that was never used before.
func (k *derivedKey) appendIV(b []byte) []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint32(b, k.ivHigh), k.ivLow.Add(1))
}

// appendMAC appends the HMAC-SHA256 of data, which may lie in b.
func (k *derivedKey) appendMAC(b, data []byte) []byte {
	mac := k.macs.Get().(hash.Hash)
	defer k.macs.Put(mac)
	mac.Reset()
	mac.Write(data)
	return mac.Sum(b)
}

// decodeBase64 allows the white space that XML does.
func decodeBase64(text string) ([]byte, error) {
	digits := make([]byte, 0, len(text))
	for i := range len(text) {
		if c := text[i]; c != ' ' && c != '\t' {
			digits = append(digits, c)
		}
	}
	return base64.StdEncoding.AppendDecode(nil, digits)
}
