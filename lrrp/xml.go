package lrrp

import (
	"fmt"
	"html"
	"slices"
	"strconv"
	"strings"
)

// XML returns the document as indented XML, for people to read. Identifiers and
// result codes are hexadecimal. Names that the Dimetra text does not show are
// modelled on those it does.
func (d Document) XML() string {
	var w xmlWriter
	root, trigger := d.Kind.String(), inTrigger
	w.enter(root)
	for _, e := range d.elements {
		t := d.Kind.tokens()[e.token]
		path := []string{root}
		if t.parent == inTrigger {
			if len(t.fields) == 0 {
				w.enter(root)
				trigger = t.name
			}
			path = append(path, trigger)
		} else if t.parent != "" {
			path = append(path, strings.Split(t.parent, "/")...)
		}
		w.enter(path...)
		switch {
		case t.name == "":
			w.line(fmt.Sprintf("<!-- token %02X is unknown -->", e.token))
		case t.name == trigger:
		case t.name == "request-id":
			w.leaf(t.name, fmt.Sprintf("%X", d.id(e)))
		case t.name == "result":
			w.line(resultXML(Result(e.numbers[0]), e.data))
		case len(t.fields) == 0:
			w.line("<" + t.name + "/>")
		case t.parent == inShape:
			w.enter(append(path, t.name)...)
			fallthrough
		default:
			for i, f := range t.fields {
				w.leaf(f.name, f.coding.format(e.numbers[i]))
			}
			w.enter(path...)
		}
	}
	if len(d.Unread) > 0 {
		w.enter(root)
		w.line(fmt.Sprintf("<!-- token %02X is unknown, so this is not read: %X -->", d.Unread[0], d.Unread))
	}
	w.enter()
	return w.text.String()
}

func resultXML(code Result, text []byte) string {
	// Quoting leaves nothing that XML forbids or a terminal would obey.
	quoted := strconv.QuoteToASCII(string(text))
	return fmt.Sprintf(`<result result-code="%X">%s</result> <!-- %v -->`,
		uint32(code), html.EscapeString(quoted[1:len(quoted)-1]), code)
}

func (c coding) format(v float64) string {
	switch c {
	case timestamp:
		year, month, day, hour, minute, second := splitTime(v)
		return fmt.Sprintf("%04d%02d%02d%02d%02d%02d", year, month, day, hour, minute, second)
	case latitude, longitude:
		return strconv.FormatFloat(v, 'f', 6, 64)
	}
	return strconv.FormatFloat(v, 'f', -1, 64)
}

type xmlWriter struct {
	text strings.Builder
	open []string
}

func (w *xmlWriter) line(s string) {
	w.text.WriteString(strings.Repeat("  ", len(w.open)) + s + "\n")
}

func (w *xmlWriter) leaf(name, value string) { w.line("<" + name + ">" + value + "</" + name + ">") }

// enter closes and opens elements until exactly those of path are open.
func (w *xmlWriter) enter(path ...string) {
	for n := len(w.open); n > len(path) || !slices.Equal(w.open, path[:n]); n-- {
		name := w.open[n-1]
		w.open = w.open[:n-1]
		w.line("</" + name + ">")
	}
	for _, name := range path[len(w.open):] {
		w.line("<" + name + ">")
		w.open = append(w.open, name)
	}
}
