package mcx

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"iter"
	"math"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/beevik/etree"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/unicode"
)

// element is an XML element whose children are matched by namespace, never by
// prefix. The zero element is an absent one, with no children and no text.
type element struct {
	*etree.Element
	namespace string
}

var (
	xmlDeclaration   = regexp.MustCompile(`^\s*<\?xml\s[^>]*\?>`)
	declaredEncoding = regexp.MustCompile(`encoding\s*=\s*["']([^"']*)`)
)

// toUTF8 decodes a document and drops its declaration. The bytes are believed
// before a label, which is often left as it was when a file is saved again.
func toUTF8(data []byte, charset string) ([]byte, error) {
	if len(data) >= 2 {
		order, wide := unicode.LittleEndian, data[0] == 0xff && data[1] == 0xfe || data[1] == 0
		if data[0] == 0xfe && data[1] == 0xff || data[0] == 0 {
			order, wide = unicode.BigEndian, true
		}
		if wide {
			var err error
			if data, err = unicode.UTF16(order, unicode.UseBOM).NewDecoder().Bytes(data); err != nil {
				return nil, err
			}
		}
	}
	data = bytes.TrimPrefix(data, []byte("\ufeff"))
	head := xmlDeclaration.Find(data)
	data = bytes.TrimRight(data[len(head):], "\x00\x1a")
	if utf8.Valid(data) {
		return data, nil
	}
	if declared := declaredEncoding.FindSubmatch(head); declared != nil {
		charset = cmp.Or(charset, string(declared[1]))
	}
	if charset == "" || strings.HasPrefix(strings.ToLower(charset), "utf") {
		return charmap.Windows1252.NewDecoder().Bytes(data)
	}
	encoding, err := htmlindex.Get(charset)
	if err != nil {
		return nil, fmt.Errorf("unknown character encoding %q", charset)
	}
	return encoding.NewDecoder().Bytes(data)
}

// tree returns the root of any document.
func (p Parser) tree(data []byte, charset string) (*etree.Element, error) {
	data, err := toUTF8(data, charset)
	if err != nil {
		return nil, err
	}
	if len(bytes.TrimSpace(data)) == 0 {
		return nil, errors.New("malformed XML: the document is empty")
	}
	return parse(data, p.depth())
}

func (p Parser) depth() int { return cmp.Or(p.MaxDepth, defaultDepth) }

func parse(data []byte, depth int) (*etree.Element, error) {
	doc := etree.NewDocument()
	doc.ReadSettings.MaxDepth = depth
	err := doc.ReadFromBytes(data)
	switch {
	case hasDirective(&doc.Element):
		return nil, errors.New("DTDs and entity declarations are not allowed")
	case errors.Is(err, etree.ErrMaxDepth):
		return nil, fmt.Errorf("XML nested deeper than %d elements", depth)
	case errors.Is(err, etree.ErrXML):
		return nil, errors.New("malformed XML: an element is not closed, or closed by another's tag")
	case err != nil:
		return nil, fmt.Errorf("malformed XML: %w", err)
	case len(doc.ChildElements()) != 1:
		return nil, fmt.Errorf("malformed XML: %d root elements", len(doc.ChildElements()))
	}
	return doc.Root(), nil
}

// root returns the root of a document of a known kind, decrypted if the Parser has keys.
func (p Parser) root(data []byte, charset, namespace, name string) (element, error) {
	tree, err := p.tree(data, charset)
	if err != nil {
		return element{}, err
	}
	return p.open(element{tree, namespace}, name)
}

func (p Parser) open(root element, name string) (element, error) {
	if !root.is(name) || root.NamespaceURI() != root.namespace {
		return element{}, fmt.Errorf("the root is <%s> in namespace %q, not <%s> in %s", root.Tag, root.NamespaceURI(), name, root.namespace)
	}
	return root, p.Protection.openTree(root, p.depth())
}

func hasDirective(e *etree.Element) bool {
	for _, token := range e.Child {
		switch token := token.(type) {
		case *etree.Directive:
			return true
		case *etree.Element:
			if hasDirective(token) {
				return true
			}
		}
	}
	return false
}

func (e element) found() bool { return e.Element != nil }

// otherSpellings has, for a name in the schema, the one that peers also write.
var otherSpellings = map[string]string{
	"EnterSpecificAreaType": "EnterSpecificArea",
	"ExitSpecificAreaType":  "ExitSpecificArea",
	"AddaptiveTrigger":      "AdaptiveTrigger",
	"threebytes":            "three-bytes",
	"twobytes":              "two-bytes",
}

// is ignores case: servers write both minimumIntervalLength and MinimumIntervalLength.
func (e element) is(name string) bool {
	return strings.EqualFold(e.Tag, name) || strings.EqualFold(e.Tag, otherSpellings[name])
}

// in returns e, to look for its children of another namespace.
func (e element) in(namespace string) element { return element{e.Element, namespace} }

// children yields e's children, and in place of anyExt those inside it.
func (e element) children() iter.Seq[element] {
	return func(yield func(element) bool) { e.each(yield) }
}

func (e element) each(yield func(element) bool) bool {
	if !e.found() {
		return true
	}
	for _, token := range e.Child {
		inner, ok := token.(*etree.Element)
		if !ok {
			continue
		}
		if c := (element{inner, e.namespace}); c.is("anyExt") {
			ok = c.each(yield)
		} else if c.belongs() {
			ok = yield(c)
		}
		if !ok {
			return false
		}
	}
	return true
}

// belongs takes an element in no namespace for the document's: some XML binders
// give the prefix to the root alone.
func (e element) belongs() bool {
	uri := e.NamespaceURI()
	return uri == e.namespace || uri == "" && e.namespace != nsExtension
}

func (e element) child(name string) element {
	for c := range e.children() {
		if c.is(name) {
			return c
		}
	}
	return element{}
}

func (e element) attribute(name string) string {
	if e.found() {
		for _, a := range e.Attr {
			if a.Space != "xmlns" && strings.EqualFold(a.Key, name) {
				return a.Value
			}
		}
	}
	return ""
}

func (e element) text() string {
	if !e.found() {
		return ""
	}
	return strings.TrimSpace(e.Text())
}

// value returns the text of e's wrapper element, or e's own where that was left out.
func (e element) value(wrapper string) string { return cmp.Or(e.child(wrapper).text(), e.text()) }

// integer reads e's value. Its error leaves the value out, for that may be a coordinate.
func (e element) integer(wrapper string, least, most int64) (int64, error) {
	n, err := strconv.ParseInt(e.value(wrapper), 10, 64)
	if err != nil || n < least || n > most {
		return 0, fmt.Errorf("<%s> is not an integer from %d to %d", e.Tag, least, most)
	}
	return n, nil
}

// optional reads a number, which is zero if e is absent.
func (e element) optional() (uint32, error) {
	if !e.found() {
		return 0, nil
	}
	n, err := e.integer("", 0, math.MaxUint32)
	return uint32(n), err
}

// boolean reads e's value. Its error has no subject, for e may be absent.
func (e element) boolean(wrapper string) (bool, error) {
	text := e.value(wrapper)
	if !isTrue(text) && text != "0" && !strings.EqualFold(text, "false") {
		return false, errors.New("is neither true nor false")
	}
	return isTrue(text), nil
}

func isTrue(text string) bool {
	text = strings.TrimSpace(text)
	return text == "1" || strings.EqualFold(text, "true")
}
