package mcx

import (
	"cmp"
	"encoding/base64"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/beevik/etree"
)

// Confidentiality (TS 24.379 clause 6.6.2): an element's content becomes the
// EncryptedData of XML Encryption 1.1, and a URI in an attribute becomes another URI.
const (
	nsEncryption = "http://www.w3.org/2001/04/xmlenc#"
	aes128GCM    = "http://www.w3.org/2009/xmlenc11#aes128-gcm"

	uriAlgorithm = "128-aes-gcm"
	uriDomain    = "mc1-encryption.3gppnetwork.org"
)

// seal appends the IV, ciphertext and tag of b[start:], and returns them too.
func (k *derivedKey) seal(b []byte, start int) (_, sealed []byte) {
	end := len(b)
	b = k.appendIV(b)
	b = k.cipher.Seal(b, b[end:], b[start:end], nil)
	return b, b[end:]
}

// encryptFrom replaces b[start:] with its EncryptedData. It works in b's spare room, to allocate nothing.
func (k *derivedKey) encryptFrom(b []byte, start int) []byte {
	b, sealed := k.seal(b, start)
	result := len(b)
	b = append(b, `<EncryptedData xmlns="`+nsEncryption+`" Type="`+nsEncryption+`Content"><EncryptionMethod Algorithm="`+aes128GCM+`"/>`+
		`<ds:KeyInfo xmlns:ds="`+nsSignature+`"><ds:KeyName>`...)
	b = append(append(b, k.name...), "</ds:KeyName></ds:KeyInfo><CipherData><CipherValue>"...)
	b = append(base64.StdEncoding.AppendEncode(b, sealed), "</CipherValue></CipherData></EncryptedData>"...)
	return slices.Delete(b, start, result)
}

// appendURI appends uri in its encrypted form (TS 24.379 clause 6.6.2.3.4), which needs no escaping.
func (k *derivedKey) appendURI(b []byte, uri string) []byte {
	start := len(b)
	b, sealed := k.seal(append(b, uri...), start)
	result := len(b)
	b = base64.StdEncoding.AppendEncode(append(b, "sip:"...), sealed[ivSize:])
	b = base64.StdEncoding.AppendEncode(append(b, ";iv="...), sealed[:ivSize])
	b = append(append(append(b, ";key-id="...), k.name...), ";alg="+uriAlgorithm+"@"+uriDomain...)
	return slices.Delete(b, start, result)
}

// open returns the plain text of an IV, ciphertext and tag.
func (p *Protection) open(keyName string, sealed []byte) ([]byte, error) {
	k, err := p.keyNamed(keyName)
	if err != nil {
		return nil, err
	}
	if len(sealed) < ivSize+k.cipher.Overhead() {
		return nil, errors.New("the ciphertext is cut short")
	}
	plain, err := k.cipher.Open(nil, sealed[:ivSize], sealed[ivSize:], nil)
	if err != nil {
		return nil, fmt.Errorf("it was changed, or key %08x or the sender's identity is another at its end", k.id)
	}
	return plain, nil
}

func isEncryptedURI(text string) bool {
	const suffix = "@" + uriDomain
	return len(text) > len(suffix) && strings.EqualFold(text[len(text)-len(suffix):], suffix)
}

func (p *Protection) openURI(uri string) (string, error) {
	_, user, _ := strings.Cut(uri[:len(uri)-len("@"+uriDomain)], ":")
	// A writer may escape the / + and = of base64.
	user, err := url.PathUnescape(user)
	ciphertext, rest, _ := strings.Cut(user, ";")
	params := map[string]string{}
	for param := range strings.SplitSeq(rest, ";") {
		name, value, _ := strings.Cut(param, "=")
		params[strings.ToLower(name)] = value
	}
	iv, ivErr := decodeBase64(params["iv"])
	sealed, sealedErr := decodeBase64(ciphertext)
	switch {
	case cmp.Or(err, ivErr, sealedErr) != nil || len(iv) != ivSize:
		return "", errors.New("an encrypted URI needs its ciphertext, and an iv of 12 octets, in base64")
	case !strings.EqualFold(params["alg"], uriAlgorithm):
		return "", fmt.Errorf("the alg of an encrypted URI is %.40q, and only %s is read", params["alg"], uriAlgorithm)
	}
	plain, err := p.open(params["key-id"], append(iv, sealed...))
	return string(plain), err
}

func isEncryptedData(e *etree.Element) bool {
	return e.Tag == "EncryptedData" && e.NamespaceURI() == nsEncryption
}

// openData returns what an EncryptedData stands for, as the children of an element.
func (p *Protection) openData(data element, depth int) (*etree.Element, error) {
	info := data.in(nsSignature).child("KeyInfo")
	value := data.child("CipherData").child("CipherValue")
	sealed, err := decodeBase64(value.text())
	switch algorithm := data.child("EncryptionMethod").attribute("Algorithm"); {
	case algorithm != "" && algorithm != aes128GCM:
		return nil, fmt.Errorf("the algorithm is %.80q, and only aes128-gcm is read", algorithm)
	case info.in(nsEncryption).child("EncryptedKey").found():
		return nil, errors.New("<EncryptedKey> is not read: name the key in <KeyName>")
	case !value.found() || err != nil:
		return nil, errors.New("it has no <CipherValue> in base64")
	}
	plain, err := p.open(info.child("KeyName").text(), sealed)
	if err != nil {
		return nil, err
	}
	holder, err := parse(slices.Concat([]byte("<x>"), plain, []byte("</x>")), depth)
	if err != nil {
		// The parser's own error may quote what was encrypted.
		return nil, errors.New("what it decrypts to is malformed XML, has a DTD, or is nested too deep")
	}
	return holder, nil
}

// decrypt puts all that is encrypted in e in clear. Elements may nest depth deep, e included.
func (p *Protection) decrypt(e *etree.Element, depth int) error {
	if err := p.decryptURIs(e); err != nil {
		return fmt.Errorf("%w: <%s>: %w", ErrEncrypted, e.Tag, err)
	}
	for _, token := range takeChildren(e) {
		child, isElement := token.(*etree.Element)
		e.AddChild(token) // its namespace may be declared above it
		switch {
		case !isElement:
		case isEncryptedData(child):
			holder, err := p.openData(element{child, nsEncryption}, depth)
			if err != nil {
				return fmt.Errorf("%w: <%s>: %w", ErrEncrypted, e.Tag, err)
			}
			e.RemoveChild(child)
			// A second layer is not opened, and openTree refuses it.
			for _, plain := range takeChildren(holder) {
				e.AddChild(plain)
			}
			e.Attr = slices.DeleteFunc(e.Attr, func(a etree.Attr) bool { return strings.EqualFold(a.Key, "type") })
		default:
			if err := p.decrypt(child, depth-1); err != nil {
				return err
			}
		}
	}
	return nil
}

// takeChildren empties e from its end, where a removal moves no other child.
func takeChildren(e *etree.Element) []etree.Token {
	children := slices.Clone(e.Child)
	for i := range slices.Backward(children) {
		e.RemoveChildAt(i)
	}
	return children
}

func (p *Protection) decryptURIs(e *etree.Element) (err error) {
	for i := range e.Attr {
		if a := &e.Attr[i]; isEncryptedURI(a.Value) {
			if a.Value, err = p.openURI(a.Value); err != nil {
				return err
			}
		}
	}
	// The reporting URI is of a simple type, which has no room for an EncryptedData.
	if text := strings.TrimSpace(e.Text()); isEncryptedURI(text) {
		text, err = p.openURI(text)
		e.SetText(text)
	}
	return err
}

// find returns the first element at or below e that is true of, in any namespace, or nil.
func find(e *etree.Element, is func(*etree.Element) bool) *etree.Element {
	if e == nil || is(e) {
		return e
	}
	for _, token := range e.Child {
		if child, ok := token.(*etree.Element); ok {
			if found := find(child, is); found != nil {
				return found
			}
		}
	}
	return nil
}

// isEncrypted reports whether e is encrypted or marked so, or has a URI that is.
func isEncrypted(e *etree.Element) bool {
	return isEncryptedData(e) || isEncryptedURI(strings.TrimSpace(e.Text())) || slices.ContainsFunc(e.Attr, func(a etree.Attr) bool {
		return isEncryptedURI(a.Value) || strings.EqualFold(a.Key, "type") && strings.EqualFold(a.Value, "Encrypted")
	})
}

// keyless refuses what is encrypted at or below e. With a key, openTree has left nothing that is.
func keyless(e element) error {
	if found := find(e.Element, isEncrypted); found != nil {
		return fmt.Errorf("%w: <%s> is encrypted, and no key is configured", ErrEncrypted, found.Tag)
	}
	return nil
}

// sensitive has, in lower case, the elements that are read and that TS 24.379 clause 4.8 protects.
var sensitive = func() map[string]bool {
	all := []string{"longitude", "latitude", "altitude", "horizontalaccuracy", "verticalaccuracy", "alert-ind", "originated-by", functionalAlias}
	for _, n := range services {
		all = append(all, n.requestURI, n.callingUser, n.callingGroup)
	}
	set := map[string]bool{}
	for _, name := range all {
		set[strings.ToLower(name)] = true
	}
	return set
}()

// inClear reports whether e should be encrypted and is not, or not wholly.
func inClear(e *etree.Element) bool {
	if strings.EqualFold(e.Tag, "entry") {
		return !isEncryptedURI(element{Element: e}.attribute("uri"))
	}
	return sensitive[strings.ToLower(e.Tag)] && slices.ContainsFunc(e.Child, func(token etree.Token) bool {
		switch token := token.(type) {
		case *etree.Element:
			return !isEncryptedData(token)
		case *etree.CharData:
			return strings.TrimSpace(token.Data) != ""
		}
		return false
	})
}

// openTree decrypts a document that may nest depth deep. After an error none of it may be used.
func (p *Protection) openTree(root element, depth int) error {
	if p == nil {
		return nil
	}
	if p.require && p.encrypt {
		if e := find(root.Element, inClear); e != nil {
			return fmt.Errorf("%w: <%s> is in clear, and encryption is required", ErrEncrypted, e.Tag)
		}
	}
	if err := p.decrypt(root.Element, depth); err != nil {
		return err
	}
	if e := find(root.Element, isEncrypted); e != nil {
		return fmt.Errorf("%w: <%s> is marked as encrypted and holds no <EncryptedData>, or is encrypted twice", ErrEncrypted, e.Tag)
	}
	return nil
}
