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
}

// Info is the part of an mcptt-info document (TS 24.379 annex F.1) that location uses.
type Info struct {
	// RequestURI is the target of a Request or Configuration that has no resource list.
	RequestURI string
	// CallingUser is the requester; beside a Report that names no target, it is the target.
	CallingUser string
	// CallingGroup is the group that the user speaks in.
	CallingGroup string
}

const (
	typeMixed = "multipart/mixed"
	boundary  = "tetra-iwf-part"
)

// Body reads a message's body. A Report that names no target gets the calling user.
func (p Parser) Body(contentType string, data []byte) (Body, error) {
	var b Body
	if err := p.readBody(&b, contentType, data); err != nil {
		return Body{}, named(err)
	}
	for i := range b.Reports {
		b.Reports[i].Target = cmp.Or(b.Reports[i].Target, b.Info.CallingUser)
	}
	return b, nil
}

func (p Parser) readBody(b *Body, contentType string, data []byte) error {
	mediaType, params, _ := mime.ParseMediaType(contentType)
	if mediaType == TypeLocation {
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
			break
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
	if b.items() == 0 {
		return fmt.Errorf("%w: no part is %s", ErrMediaType, TypeLocation)
	}
	return nil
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

func (i *Info) read(params element) (err error) {
	uri := func(name string) string {
		e := params.child(name)
		if e.encrypted().found() {
			err = fmt.Errorf("<%s>: %w", name, errEncrypted)
		}
		return cmp.Or(e.value("mcpttURI"), e.child("mcpttString").text())
	}
	*i = Info{uri("mcptt-request-uri"), uri("mcptt-calling-user-id"), uri("mcptt-calling-group-id")}
	return err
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
	if b.Info == (Info{}) && len(b.Targets) == 0 {
		dst, err = b.Document.Append(dst, release)
		return dst, TypeLocation, err
	}
	const part = "--" + boundary + "\r\nContent-Type: "
	if b.Info != (Info{}) {
		dst = append(dst, part+TypeInfo+"\r\n\r\n"+declaration+`<mcpttinfo xmlns="`+nsInfo+`"><mcptt-Params>`...)
		dst = appendURI(dst, "mcptt-request-uri", b.Info.RequestURI)
		dst = appendURI(dst, "mcptt-calling-user-id", b.Info.CallingUser)
		dst = appendURI(dst, "mcptt-calling-group-id", b.Info.CallingGroup)
		dst = append(dst, "</mcptt-Params></mcpttinfo>\r\n"...)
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

func appendURI(b []byte, name, uri string) []byte {
	if uri == "" {
		return b
	}
	b = append(append(append(b, '<'), name...), ` type="Normal">`...)
	return appendClose(appendElement(b, "mcpttURI", uri), name)
}
