package load

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"sync"

	"github.com/tetra-iwf/tetra-iwf/internal/sim/lms"
	"github.com/tetra-iwf/tetra-iwf/mcx"
)

// Key is the one that the LMS opens protected XML with.
var Key = mcx.Key{ID: 0x30000001, Secret: [16]byte([]byte("benchmark secret"))}

// gatewayCipher is what TS 33.180 annex F.1.4 derives from Key for the gateway.
var gatewayCipher = sync.OnceValues(func() (cipher.AEAD, error) {
	const sender = lms.DefaultGatewayIdentity
	be, mac := binary.BigEndian, hmac.New(sha256.New, Key.Secret[:])
	mac.Write(be.AppendUint16(be.AppendUint32(be.AppendUint16([]byte("\x51"+sender), uint16(len(sender))), Key.ID), 4))
	block, err := aes.NewCipher(mac.Sum(nil)[16:])
	if err != nil {
		return nil, err
	}
	return cipher.NewGCMWithRandomNonce(block)
})

// open returns the location document of a protected body as it would be in clear. Every
// position is decrypted, and the signature is checked on those bodies that are read as XML.
func (c *counter) open(body []byte) []byte {
	c.Protected++
	document, err := decrypt(body)
	if err == nil && c.unparsed >= parseEvery {
		err = verify(body)
	}
	if err != nil {
		c.wrong(err.Error(), 0)
	}
	return document
}

func decrypt(body []byte) (document []byte, _ error) {
	aead, err := gatewayCipher()
	if err != nil {
		return nil, err
	}
	_, rest, _ := bytes.Cut(body, []byte("\r\n\r\n"))
	rest, _, _ = bytes.Cut(rest, []byte("\r\n"))
	for {
		before, data, found := bytes.Cut(rest, []byte("><EncryptedData "))
		document = append(document, bytes.TrimSuffix(before, []byte(` type="Encrypted"`))...)
		if !found {
			return document, nil
		}
		_, data, _ = bytes.Cut(data, []byte("<CipherValue>"))
		data, rest, _ = bytes.Cut(data, []byte("</CipherValue></CipherData></EncryptedData>"))
		sealed, malformed := base64.StdEncoding.AppendDecode(nil, data)
		if document, err = aead.Open(append(document, '>'), nil, sealed, nil); err != nil {
			return nil, errors.Join(malformed, err)
		}
	}
}

func verify(body []byte) error {
	p, err := mcx.NewProtection(mcx.ProtectionOptions{
		Own: lms.DefaultIdentity, Peer: lms.DefaultGatewayIdentity, Keys: []mcx.Key{Key}, Encrypt: true, Sign: true, Require: true,
	})
	if err == nil {
		boundary, _, _ := bytes.Cut(body[len("--"):], []byte("\r\n"))
		_, err = mcx.Parser{Protection: p}.Body("multipart/mixed;boundary="+string(boundary), body)
	}
	return err
}
