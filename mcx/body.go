package mcx

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
)

// Body is the body of a SIP MESSAGE: a location document, and who it is about.
// All its parts are of its Document's Service.
type Body struct {
	Document
	Info Info
	// Targets are the entries of the resource list (RFC 4826).
	Targets []string
	// Signed is set on a body that was read with an XML signature. Only a Parser with a Protection has checked it.
	Signed bool
	// Protection, if not nil, is applied in writing. It is not set by reading.
	Protection *Protection
}

// Body reads a message's body. A Report that names no target gets the calling user, and
// one beside a raised alert is an emergency's. Only an alert may come with no location document.
// With an error comes nothing of the body, however much of it was sound.
func (p Parser) Body(contentType string, data []byte) (Body, error) {
	var b Body
	if err := p.readBody(&b, contentType, data); err != nil {
		return Body{}, named(err)
	}
	for i := range b.Reports {
		b.Reports[i].Target = cmp.Or(b.Reports[i].Target, b.Info.CallingUser)
		b.Reports[i].Emergency = b.Reports[i].Emergency || b.Info.Alert == AlertRaised
	}
	if b.items() == 0 && b.Info.Alert == AlertAbsent {
		return Body{}, named(fmt.Errorf("%w: no part is %s", ErrMediaType, b.Service.LocationType()))
	}
	return b, nil
}

func (p Parser) readBody(b *Body, contentType string, data []byte) error {
	parts, err := split(contentType, data)
	if err != nil {
		return err
	}
	if err := p.verify(parts); err != nil {
		return err
	}
	if first := slices.IndexFunc(parts, part.hasService); first >= 0 {
		b.Service = parts[first].service
	}
	for _, part := range parts {
		if part.hasService() && part.service != b.Service {
			return fmt.Errorf("the body has parts of two services, %v and %v", b.Service, part.service)
		}
		if err := p.readPart(b, part); err != nil {
			return err
		}
	}
	return nil
}

func (p Parser) readPart(b *Body, part part) error {
	switch n := b.Service.names(); {
	case part.kind == locationPart:
		root, err := p.root(part.content, part.charset, n.locationNamespace, locationRoot)
		if err != nil {
			return err
		}
		return p.readDocument(&b.Document, root)
	case part.kind == infoPart:
		root, err := p.root(part.content, part.charset, n.infoNamespace, n.infoRoot)
		if err == nil {
			err = b.Info.read(root.child(n.params), n)
		}
		return within(n.service+"-info", err)
	case part.kind == listPart:
		root, err := p.root(part.content, part.charset, nsLists, "resource-lists")
		if err == nil {
			err = cmp.Or(keyless(root), b.readList(root))
		}
		return within("resource list", err)
	case part.mediaType == typeSigned:
		b.Signed = true
	}
	return nil
}

// within says which part an error is of. The words of ErrEncrypted stay first, as warning 140 has them.
func within(part string, err error) error {
	if err == nil || errors.Is(err, ErrEncrypted) {
		return err
	}
	return fmt.Errorf("%s: %w", part, err)
}

func (b *Body) readList(list element) error {
	for e := range list.children() {
		switch {
		case e.is("list"):
			if err := b.readList(e); err != nil {
				return err
			}
		case e.is("entry") && e.attribute("uri") == "":
			return errors.New("an <entry> has no uri")
		case e.is("entry"):
			b.Targets = append(b.Targets, e.attribute("uri"))
		case e.is("external"), e.is("entry-ref"):
			return fmt.Errorf("<%s> is not followed: list each target as an <entry>", e.Tag)
		}
	}
	return nil
}

// Append appends the body and returns its Content-Type. For Release 17, a Report's
// target is written as the calling user. Reports cost no allocation.
func (b Body) Append(dst []byte, release Release) (_ []byte, contentType string, err error) {
	if release < Release18 && len(b.Reports) > 0 {
		b.Info.CallingUser = cmp.Or(b.Reports[0].Target, b.Info.CallingUser)
	}
	w := writer{names: b.Service.names(), release: release, key: b.Protection.encrypting()}
	parts := mixed{key: b.Protection.signing()}
	alertOnly, hasInfo := b.items() == 0 && b.Info.Alert != AlertAbsent, b.Info != Info{}
	switch {
	case parts.key != nil:
	case alertOnly:
		return b.Info.append(dst, w), w.infoType, nil
	case !hasInfo && len(b.Targets) == 0:
		dst, err = b.append(dst, w)
		return dst, w.locationType, err
	}
	if hasInfo {
		dst = parts.close(b.Info.append(parts.open(dst, w.infoType), w))
	}
	if len(b.Targets) > 0 {
		dst = parts.close(w.appendList(parts.open(dst, TypeResourceList), b.Targets))
	}
	if !alertOnly {
		if dst, err = b.append(parts.open(dst, w.locationType), w); err != nil {
			return nil, "", err
		}
		dst = parts.close(dst)
	}
	return parts.end(dst), typeMixed + ";boundary=" + boundary, nil
}

func (w writer) appendList(b []byte, targets []string) []byte {
	b = append(b, declaration+`<resource-lists xmlns="`+nsLists+`"><list>`...)
	for _, target := range targets {
		b = append(b, `<entry uri="`...)
		if w.key != nil {
			b = w.key.appendURI(b, target)
		} else {
			b = appendText(b, target)
		}
		b = append(b, `"/>`...)
	}
	return append(b, "</list></resource-lists>"...)
}
