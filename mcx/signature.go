package mcx

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/beevik/etree"
	dsig "github.com/russellhaering/goxmldsig"
	"github.com/russellhaering/goxmldsig/etreeutils"
)

// Integrity (TS 24.379 clause 6.6.3): one more part of the body has an XML
// signature for each of the others, which it names by their Content-IDs.
const (
	typeSigned = "application/vnd.3gpp.mcptt-signed+xml"

	nsSignatures = "urn:3gpp:ns:mcpttSignedDoc:1.0"
	nsSignature  = "http://www.w3.org/2000/09/xmldsig#"
	exclusive    = "http://www.w3.org/2001/10/xml-exc-c14n#"
	hmacSHA256   = "http://www.w3.org/2001/04/xmldsig-more#hmac-sha256"
	digestSHA256 = nsEncryption + "sha256"

	// These bound the work that a sender without the key can cause.
	maxSignatureOctets = 32 << 10
	maxReferences      = 16
	maxTransforms      = 2
)

// appendSignature appends the Signature of one part. Its SignedInfo is written in canonical form.
func (k *derivedKey) appendSignature(b, contentID, content []byte) []byte {
	digest := sha256.Sum256(content)
	b = append(b, `<Signature xmlns="`+nsSignature+`">`...)
	start := len(b)
	b = append(b, `<SignedInfo xmlns="`+nsSignature+`"><CanonicalizationMethod Algorithm="`+exclusive+`"></CanonicalizationMethod>`+
		`<SignatureMethod Algorithm="`+hmacSHA256+`"></SignatureMethod><Reference URI="cid:`...)
	b = append(append(b, contentID...), `"><DigestMethod Algorithm="`+digestSHA256+`"></DigestMethod><DigestValue>`...)
	b = append(base64.StdEncoding.AppendEncode(b, digest[:]), "</DigestValue></Reference></SignedInfo>"...)
	end := len(b)
	b = k.appendMAC(b, b[start:])
	mac := [sha256.Size]byte(b[end:])
	b = base64.StdEncoding.AppendEncode(append(b[:end], "<SignatureValue>"...), mac[:])
	return append(append(append(b, "</SignatureValue><KeyInfo><KeyName>"...), k.name...), "</KeyName></KeyInfo></Signature>"...)
}

// verify checks a body's signatures. If it has any, each part that is read must be under one.
func (p Parser) verify(parts []part) error {
	if p.Protection == nil {
		return nil
	}
	v := verification{Parser: p, parts: parts, covered: make([]bool, len(parts))}
	signed := false
	for _, part := range parts {
		if part.mediaType != typeSigned {
			continue
		}
		signed = true
		if err := v.document(part); err != nil {
			return fmt.Errorf("%w: %w", ErrSignature, err)
		}
	}
	required := p.Protection.require && p.Protection.sign
	for i, part := range parts {
		switch {
		case v.covered[i] || part.kind == otherPart:
		case signed:
			return fmt.Errorf("%w: no signature covers the part %s", ErrSignature, part.mediaType)
		case required:
			return fmt.Errorf("%w: the body has no part %s, and a signature is required", ErrSignature, typeSigned)
		}
	}
	return nil
}

// verification is the check of one body.
type verification struct {
	Parser
	parts      []part
	covered    []bool
	references int
}

func (v *verification) document(signatures part) error {
	if len(signatures.content) > maxSignatureOctets {
		return fmt.Errorf("the signatures take more than %d octets", maxSignatureOctets)
	}
	root, err := v.tree(signatures.content, signatures.charset)
	if err != nil {
		return err
	}
	// Annex F.6 has them in <signatures>. One that stands alone is as good.
	all := []*etree.Element{root}
	if root.Tag != "Signature" {
		all = root.ChildElements()
	}
	for _, e := range all {
		if e.Tag != "Signature" || e.NamespaceURI() != nsSignature {
			continue
		}
		if err := v.signature(element{e, nsSignature}); err != nil {
			return err
		}
	}
	return nil
}

// signature believes nothing in SignedInfo before its MAC is found right.
func (v *verification) signature(e element) error {
	info := e.child("SignedInfo")
	if algorithm := info.child("SignatureMethod").attribute("Algorithm"); algorithm != hmacSHA256 {
		return fmt.Errorf("the SignatureMethod is %.80q, and only hmac-sha256 is read", algorithm)
	}
	k, err := v.Protection.keyNamed(e.child("KeyInfo").child("KeyName").text())
	if err != nil {
		return err
	}
	canonical, err := canonicalize(info.child("CanonicalizationMethod"), info.Element)
	if err != nil {
		return err
	}
	value, err := decodeBase64(e.child("SignatureValue").text())
	if err != nil || len(value) != sha256.Size {
		return errors.New("the SignatureValue is not 256 bits in base64")
	}
	if !hmac.Equal(value, k.appendMAC(nil, canonical)) {
		return fmt.Errorf("the signature was changed, or key %08x or the sender's identity is another at its end", k.id)
	}
	for reference := range info.children() {
		if !reference.is("Reference") {
			continue
		}
		if err := v.reference(reference); err != nil {
			return err
		}
	}
	return nil
}

func (v *verification) reference(e element) error {
	v.references++
	if v.references > maxReferences {
		return fmt.Errorf("there are more than %d References", maxReferences)
	}
	uri := e.attribute("URI")
	escaped, isCID := strings.CutPrefix(uri, "cid:")
	id, err := url.PathUnescape(escaped) // RFC 2392
	i := slices.IndexFunc(v.parts, func(p part) bool { return p.id == id })
	if !isCID || err != nil || id == "" || i < 0 {
		return fmt.Errorf("the Reference %.80q names no part's Content-ID", uri)
	}
	if algorithm := e.child("DigestMethod").attribute("Algorithm"); algorithm != digestSHA256 {
		return fmt.Errorf("the DigestMethod is %.80q, and only sha256 is read", algorithm)
	}
	content, err := v.transform(v.parts[i], e.child("Transforms"))
	if err != nil {
		return err
	}
	digest := sha256.Sum256(content)
	if value, _ := decodeBase64(e.child("DigestValue").text()); !bytes.Equal(value, digest[:]) {
		return fmt.Errorf("the part %.80s was changed after it was signed", v.parts[i].mediaType)
	}
	v.covered[i] = true
	return nil
}

// transform returns the octets that a Reference digests.
func (v *verification) transform(p part, transforms element) ([]byte, error) {
	content, charset, count := p.content, p.charset, 0
	for method := range transforms.children() {
		count++
		if count > maxTransforms {
			return nil, fmt.Errorf("a Reference has more than %d Transforms", maxTransforms)
		}
		root, err := v.tree(content, charset)
		if err != nil {
			return nil, err
		}
		if content, err = canonicalize(method, root); err != nil {
			return nil, err
		}
		charset = ""
	}
	return content, nil
}

// canonicalize returns e, with the namespaces round it, in the form that method names.
func canonicalize(method element, e *etree.Element) ([]byte, error) {
	prefixes := method.in(exclusive).child("InclusiveNamespaces").attribute("PrefixList")
	var form dsig.Canonicalizer
	switch algorithm := dsig.AlgorithmID(method.attribute("Algorithm")); algorithm {
	case dsig.CanonicalXML10ExclusiveAlgorithmId:
		form = dsig.MakeC14N10ExclusiveCanonicalizerWithPrefixList(prefixes)
	case dsig.CanonicalXML10ExclusiveWithCommentsAlgorithmId:
		form = dsig.MakeC14N10ExclusiveWithCommentsCanonicalizerWithPrefixList(prefixes)
	case dsig.CanonicalXML10RecAlgorithmId:
		form = dsig.MakeC14N10RecCanonicalizer()
	case dsig.CanonicalXML10WithCommentsAlgorithmId:
		form = dsig.MakeC14N10WithCommentsCanonicalizer()
	case dsig.CanonicalXML11AlgorithmId:
		form = dsig.MakeC14N11Canonicalizer()
	case dsig.CanonicalXML11WithCommentsAlgorithmId:
		form = dsig.MakeC14N11WithCommentsCanonicalizer()
	default:
		return nil, fmt.Errorf("%.80q is not a canonical form of XML", algorithm)
	}
	context, err := etreeutils.NSBuildParentContext(e)
	if err != nil {
		return nil, err
	}
	detached, err := etreeutils.NSDetatch(context, e)
	if err != nil {
		return nil, err
	}
	return form.Canonicalize(detached)
}
