package mcx

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"mime"
	"mime/multipart"
)

// Body is the body of a SIP MESSAGE: a location document, and who it is about.
type Body struct {
	Document
	Info Info
	// Targets are the entries of the resource list (RFC 4826).
	Targets []string
	// Signed is set on a body that was read with an XML signature, which is not checked.
	Signed bool
}

const (
	typeMixed  = "multipart/mixed"
	typeSigned = "application/vnd.3gpp.mcptt-signed+xml"
	boundary   = "tetra-iwf-part"
)

// Body reads a message's body. A Report that names no target gets the calling user, and
// one beside a raised alert is an emergency's. Only an alert may come with no location document.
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
		return Body{}, named(fmt.Errorf("%w: no part is %s", ErrMediaType, TypeLocation))
	}
	return b, nil
}

func (p Parser) readBody(b *Body, contentType string, data []byte) error {
	mediaType, params, _ := mime.ParseMediaType(contentType)
	if mediaType == TypeLocation || mediaType == TypeInfo {
		return p.readPart(b, contentType, data)
	}
	if mediaType != typeMixed {
		return fmt.Errorf("%w %q: send %s, alone or in %s", ErrMediaType, contentType, TypeLocation, typeMixed)
	}
	if params["boundary"] == "" {
		return errors.New("multipart body: Content-Type names no boundary")
	}
	parts := multipart.NewReader(bytes.NewReader(data), params["boundary"])
	for {
		part, err := parts.NextPart()
		if err == io.EOF { //nolint:errorlint // only a bare EOF is the closing boundary; a wrapped one is a body cut short
			return nil
		}
		var content []byte
		if err == nil {
			content, err = io.ReadAll(part)
		}
		if err != nil {
			// The reader's own error may quote a line of the body.
			return errors.New("multipart body: a boundary is missing, or a part's headers are malformed")
		}
		if err := p.readPart(b, part.Header.Get("Content-Type"), content); err != nil {
			return err
		}
	}
}

func (p Parser) readPart(b *Body, contentType string, data []byte) error {
	switch mediaType, params, _ := mime.ParseMediaType(contentType); mediaType {
	case TypeLocation:
		d, err := p.document(data, params["charset"])
		b.Configurations = append(b.Configurations, d.Configurations...)
		b.Requests = append(b.Requests, d.Requests...)
		b.Reports = append(b.Reports, d.Reports...)
		return err
	case TypeInfo:
		root, err := p.root(data, params["charset"], nsInfo, "mcpttinfo")
		if err == nil {
			err = b.Info.read(root.child("mcptt-Params"))
		}
		if err != nil {
			return fmt.Errorf("mcptt-info: %w", err)
		}
	case typeSigned:
		b.Signed = true
	case TypeResourceList:
		root, err := p.root(data, params["charset"], nsLists, "resource-lists")
		if err == nil {
			err = b.readList(root)
		}
		if err != nil {
			return fmt.Errorf("resource list: %w", err)
		}
	}
	return nil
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
	if b.items() == 0 && b.Info.Alert != AlertAbsent {
		return b.Info.append(dst), TypeInfo, nil
	}
	if b.Info == (Info{}) && len(b.Targets) == 0 {
		dst, err = b.Document.Append(dst, release)
		return dst, TypeLocation, err
	}
	const part = "--" + boundary + "\r\nContent-Type: "
	if b.Info != (Info{}) {
		dst = append(b.Info.append(append(dst, part+TypeInfo+"\r\n\r\n"...)), "\r\n"...)
	}
	if len(b.Targets) > 0 {
		dst = append(dst, part+TypeResourceList+"\r\n\r\n"+declaration+`<resource-lists xmlns="`+nsLists+`"><list>`...)
		for _, target := range b.Targets {
			dst = append(appendAttribute(append(dst, "<entry"...), "uri", target), "/>"...)
		}
		dst = append(dst, "</list></resource-lists>\r\n"...)
	}
	if dst, err = b.Document.Append(append(dst, part+TypeLocation+"\r\n\r\n"...), release); err != nil {
		return nil, "", err
	}
	return append(dst, "\r\n--"+boundary+"--\r\n"...), typeMixed + ";boundary=" + boundary, nil
}
