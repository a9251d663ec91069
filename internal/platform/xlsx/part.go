package xlsx

import (
	"bufio"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strconv"
	"strings"
)

const (
	// maxToken is the bytes of one tag or text, which the XML decoder holds whole. The longest cell has 32,767 characters.
	maxToken = 256 << 10
	maxDepth = 32
	// maxSmallPart is the bytes of a part that has no cells.
	maxSmallPart = 32 << 20
)

// part is one XML file of the archive, being read.
type part struct {
	path    string
	size    int
	source  source
	decoder *xml.Decoder
	// element is the one last started, and depth is how many are open.
	element xml.StartElement
	depth   int
}

// source counts the bytes of the token that is being read.
type source struct {
	*bufio.Reader
	token int
}

var errLongToken = fmt.Errorf("a tag or a text is over the limit of %d KiB", maxToken>>10)

func (s *source) ReadByte() (byte, error) {
	if s.token++; s.token > maxToken {
		return 0, errLongToken
	}
	return s.Reader.ReadByte()
}

// open spends the size that the archive gives for a part. Package zip holds the part to it, and to its checksum.
func (b *Book) open(name string) (*part, error) {
	file := b.parts[name]
	if file == nil {
		return nil, fmt.Errorf("the workbook is damaged: it lacks %.80q", name)
	}
	if file.UncompressedSize64 > uint64(b.limits.Size-b.unpacked) {
		return nil, b.tooLarge()
	}
	p := &part{path: name, size: int(file.UncompressedSize64)}
	b.unpacked += p.size
	packed, err := file.Open() // it reads from memory, and need not be closed
	if err != nil {
		return nil, p.damaged(err)
	}
	p.source.Reader = bufio.NewReader(packed)
	p.decoder = xml.NewDecoder(&p.source)
	return p, nil
}

// eachElement calls visit at the start of each element of a part that has no cells.
func (b *Book) eachElement(name string, visit func(*part) error) error {
	p, err := b.open(name)
	if err != nil {
		return err
	}
	if p.size > maxSmallPart {
		return fmt.Errorf("the workbook's %.80q is over the limit of %d MiB", name, maxSmallPart>>20)
	}
	return p.within(visit)
}

func (p *part) damaged(cause error) error {
	return fmt.Errorf("the workbook is damaged: %.80q: %.200s", p.path, cause.Error())
}

// count refuses a list that has grown too long.
func (p *part) count(entries int) error {
	if entries > maxEntries {
		return fmt.Errorf("the workbook's %.80q is over the limit of %d entries", p.path, maxEntries)
	}
	return nil
}

// next returns the next token, or io.EOF after the last.
func (p *part) next() (xml.Token, error) {
	p.source.token = 0
	token, err := p.decoder.Token()
	switch token := token.(type) {
	case xml.StartElement:
		p.element = token
		p.depth++
	case xml.EndElement:
		p.depth--
	}
	switch {
	case p.depth > maxDepth:
		return nil, p.damaged(fmt.Errorf("elements are nested deeper than %d", maxDepth))
	case err != nil && !errors.Is(err, io.EOF):
		return nil, p.damaged(err)
	}
	return token, err
}

// within calls visit at the start of each element inside the one just started, or at first inside the part.
// It skips what visit has read itself.
func (p *part) within(visit func(*part) error) error {
	for depth := p.depth; ; {
		token, err := p.next()
		switch {
		case errors.Is(err, io.EOF):
			return nil
		case err != nil || p.depth < depth:
			return err
		}
		if _, starts := token.(xml.StartElement); starts {
			if err := visit(p); err != nil {
				return err
			}
		}
	}
}

func (p *part) name() string { return p.element.Name.Local }

func (p *part) attribute(name string) string {
	for _, a := range p.element.Attr {
		if a.Name.Local == name {
			return a.Value
		}
	}
	return ""
}

// appendText appends the text of the element just started.
func (p *part) appendText(text []byte) ([]byte, error) {
	for depth := p.depth; ; {
		token, err := p.next()
		if err != nil || p.depth < depth {
			return text, err
		}
		if data, isText := token.(xml.CharData); isText {
			text = append(text, data...)
		}
		if len(text) > maxToken {
			return nil, p.damaged(errLongToken)
		}
	}
}

// richText returns the string just started, with its runs joined and without its phonetic hints.
func (p *part) richText() (string, error) {
	var text []byte
	err := p.within(func(p *part) (err error) {
		switch p.name() {
		case "t":
			text, err = p.appendText(text)
		case "rPh":
			_, err = p.appendText(nil)
		}
		return err
	})
	return unescape(string(text)), err
}

var escaped = regexp.MustCompile(`_x[0-9A-Fa-f]{4}_`)

// unescape reads the form that a character has if XML cannot hold it (22.9.2.19).
func unescape(text string) string {
	if !strings.Contains(text, "_x") {
		return text
	}
	return escaped.ReplaceAllStringFunc(text, func(match string) string {
		code, _ := strconv.ParseUint(match[2:6], 16, 16) // the pattern lets only hex through
		return string(rune(code))
	})
}

// sharedStrings holds a workbook's strings end to end, as a million of them apart would take twice the memory.
type sharedStrings struct {
	text string
	ends []uint32
}

// The shared strings are all that is held whole. Their text may be a quarter of the Limits' Size, and their ends an eighth.
const textShare, endsShare, endSize = 4, 8, 4

func (b *Book) readSharedStrings(name string) error {
	p, err := b.open(name)
	if err != nil {
		return err
	}
	var all strings.Builder
	all.Grow(min(p.size, b.limits.Size/textShare))
	err = p.within(func(p *part) error {
		if p.name() != "si" {
			return nil
		}
		text, err := p.richText()
		if all.Len()+len(text) > b.limits.Size/textShare || len(b.shared.ends)*endSize >= b.limits.Size/endsShare {
			return fmt.Errorf("the workbook's texts are over the limit of %d MiB, or too many: save the list as CSV", b.limits.Size/textShare>>20)
		}
		all.WriteString(text)
		b.shared.ends = append(b.shared.ends, uint32(all.Len()))
		return err
	})
	b.shared.text = all.String()
	return err
}

func (s *sharedStrings) at(index string) (text string, found bool) {
	i, err := strconv.Atoi(strings.TrimSpace(index))
	switch {
	case err != nil || i < 0 || i >= len(s.ends):
		return "", false
	case i == 0:
		return s.text[:s.ends[0]], true
	}
	return s.text[s.ends[i-1]:s.ends[i]], true
}
