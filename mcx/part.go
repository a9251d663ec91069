package mcx

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"mime"
	"mime/multipart"
	"strings"
)

const (
	typeMixed = "multipart/mixed"
	boundary  = "tetra-iwf-part"
	// maxParts is the most parts in a body that is read.
	maxParts = 32
)

type partKind uint8

const (
	otherPart partKind = iota
	locationPart
	infoPart
	listPart
)

// part is one MIME part of a body that was received, or the whole of a body that has no others.
type part struct {
	mediaType, charset, id string
	kind                   partKind
	// service is that of a location or info part.
	service Service
	content []byte
}

func partOf(contentType string, content []byte) (p part, params map[string]string) {
	p.mediaType, params, _ = mime.ParseMediaType(contentType)
	p.charset, p.content = params["charset"], content
	if s, ok := serviceWith(func(n *names) bool { return n.locationType == p.mediaType }); ok {
		p.kind, p.service = locationPart, s
	} else if s, ok := serviceWith(func(n *names) bool { return n.infoType == p.mediaType }); ok {
		p.kind, p.service = infoPart, s
	} else if p.mediaType == TypeResourceList {
		p.kind = listPart
	}
	return p, params
}

func (p part) hasService() bool { return p.kind == locationPart || p.kind == infoPart }

func split(contentType string, data []byte) ([]part, error) {
	whole, params := partOf(contentType, data)
	switch {
	case whole.hasService():
		return []part{whole}, nil
	case whole.mediaType != typeMixed:
		return nil, fmt.Errorf("%w %q: send %s, or MCData's or MCVideo's, alone or in %s", ErrMediaType, contentType, TypeLocation, typeMixed)
	case params["boundary"] == "":
		return nil, errors.New("multipart body: Content-Type names no boundary")
	}
	var parts []part
	reader := multipart.NewReader(bytes.NewReader(data), params["boundary"])
	for {
		next, err := reader.NextPart()
		if err == io.EOF { //nolint:errorlint // only a bare EOF is the closing boundary; a wrapped one is a body cut short
			return parts, nil
		}
		var content []byte
		if err == nil {
			content, err = io.ReadAll(next)
		}
		if err != nil {
			// The reader's own error may quote a line of the body.
			return nil, errors.New("multipart body: a boundary is missing, or a part's headers are malformed")
		}
		if len(parts) == maxParts {
			return nil, fmt.Errorf("multipart body: more than %d parts", maxParts)
		}
		p, _ := partOf(next.Header.Get("Content-Type"), content)
		p.id = strings.Trim(next.Header.Get("Content-Id"), "<> \t")
		parts = append(parts, p)
	}
}

// span is where something lies in the body that is being written.
type span struct{ start, end int }

// mixed writes the parts of a multipart body, and signs them if it has a key.
type mixed struct {
	key *derivedKey
	// ids and contents are those of the parts so far: info, list and location at most.
	ids, contents [3]span
	count         int
}

const partStart = "--" + boundary + "\r\nContent-Type: "

// open begins a part, whose content the caller appends.
func (m *mixed) open(b []byte, mediaType string) []byte {
	b = append(append(b, partStart...), mediaType...)
	if m.key != nil {
		b = append(b, "\r\nContent-ID: <"...)
		start := len(b)
		unique := [ivSize]byte(m.key.appendIV(b)[start:])
		b = append(hex.AppendEncode(b, unique[:]), "@tetra-iwf"...)
		m.ids[m.count] = span{start, len(b)}
		b = append(b, '>')
	}
	b = append(b, "\r\n\r\n"...)
	m.contents[m.count].start = len(b)
	return b
}

func (m *mixed) close(b []byte) []byte {
	m.contents[m.count].end = len(b)
	m.count++
	return append(b, "\r\n"...)
}

// end appends the signatures and the last boundary.
func (m *mixed) end(b []byte) []byte {
	if m.key != nil {
		b = append(b, partStart+typeSigned+"\r\n\r\n"+declaration+`<signatures xmlns="`+nsSignatures+`">`...)
		for i, id := range m.ids[:m.count] {
			b = m.key.appendSignature(b, b[id.start:id.end], b[m.contents[i].start:m.contents[i].end])
		}
		b = append(b, "</signatures>\r\n"...)
	}
	return append(b, "--"+boundary+"--\r\n"...)
}
