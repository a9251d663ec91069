package config

import (
	"encoding"
	"errors"
	"fmt"
	"maps"
	"math"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/goccy/go-yaml"
	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/parser"

	"github.com/tetra-iwf/tetra-iwf/internal/platform/secret"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/textfile"
)

// maxMerges ends a block that merges itself.
const maxMerges = 10_000

// decoder fills a struct from YAML's syntax tree. The library's own decoder stops at
// the first mistake, names no key, reads 0262 as octal, and quotes lines that may hold a secret.
type decoder struct {
	source
	anchors  map[string]ast.Node
	merges   int
	mistakes []error
	// expanded is the bytes of the keys and values so far, and stopped is set once a limit is passed.
	expanded int
	stopped  bool
	// guessed is set if the file's code page is, and warnings has the values that depend on it.
	guessed  bool
	warnings []string
}

func (s source) decode(data []byte, into *Config) error {
	if err := fileLimits.Check(data); err != nil {
		return &Error{File: s.file, Problem: err.Error()}
	}
	text, err := textfile.Decode(data)
	if err != nil {
		return &Error{File: s.file, Problem: err.Error()}
	}
	// Text copied from a web page is indented with no-break spaces.
	tokens, err := s.tokenize(strings.NewReplacer("\r\n", "\n", "\r", "\n", "\u00a0", " ").Replace(string(text)))
	if err != nil {
		return err
	}
	file, err := parser.Parse(tokens, 0)
	if err != nil {
		e := &Error{File: s.file, Problem: "not YAML"}
		if syntax, ok := errors.AsType[yaml.Error](err); ok && syntax.GetToken() != nil {
			e.Line, e.Problem = syntax.GetToken().Position.Line, "not YAML: "+syntax.GetMessage()
		}
		return e
	}
	d := decoder{source: s, anchors: map[string]ast.Node{}, guessed: textfile.Guessed(data)}
	bodies := 0
	for _, document := range file.Docs {
		if document.Body == nil || document.Body.Type() == ast.DirectiveType {
			continue
		}
		bodies++
		if bodies > 1 {
			return &Error{File: s.file, Line: lineOf(document.Body), Problem: "a second document starts here, and the file may hold only one"}
		}
		d.lines[""] = lineOf(document.Body)
		d.value("", document.Body, reflect.ValueOf(into).Elem())
		delete(d.lines, "")
	}
	into.warnings = d.warnings
	return errors.Join(d.mistakes...)
}

func lineOf(n ast.Node) int {
	if t := n.GetToken(); t != nil {
		return t.Position.Line
	}
	return 0
}

func (d *decoder) fail(key, problem string) {
	e, _ := errors.AsType[*Error](d.errorAt(key, problem))
	if d.stopped || slices.ContainsFunc(d.mistakes, e.sameKey) {
		return
	}
	d.mistakes = append(d.mistakes, e)
	if len(d.mistakes) == maxMistakes {
		d.stop(key, fmt.Sprintf("the rest was not read, after %d mistakes", maxMistakes))
	}
}

func (d *decoder) stop(key, problem string) {
	d.mistakes, d.stopped = append(d.mistakes, d.errorAt(key, problem)), true
}

// spend counts a key and its value, which an alias may bring any number of times.
func (d *decoder) spend(key string, node ast.Node) {
	d.expanded += len(key) + 1
	if text, ok := textOf(node); ok {
		d.expanded += len(text)
	}
	if d.expanded > maxExpanded && !d.stopped {
		d.stop(key, fmt.Sprintf("with its aliases written out, the file is over the limit of %d MiB", maxExpanded>>20))
	}
}

// resolve looks through anchors, aliases and tags. It returns nil for no value.
func (d *decoder) resolve(key string, node ast.Node) ast.Node {
	switch n := node.(type) {
	case *ast.AnchorNode:
		value := d.resolve(key, n.Value)
		d.anchors[n.Name.GetToken().Value] = value
		return value
	case *ast.AliasNode:
		value, defined := d.anchors[n.Value.GetToken().Value]
		if !defined {
			d.fail(key, "no anchor has that name: put text that starts with * in quotes")
		}
		return value
	case *ast.TagNode:
		return d.resolve(key, n.Value)
	case *ast.NullNode:
		return nil
	}
	return node
}

func (d *decoder) value(key string, node ast.Node, v reflect.Value) {
	node = d.resolve(key, node)
	d.spend(key, node)
	if d.stopped {
		return
	}
	if node == nil {
		// A list whose lines were all removed is an empty one, and not one left out.
		if v.Kind() == reflect.Slice {
			v.Set(reflect.MakeSlice(v.Type(), 0, 0))
		}
		return
	}
	if v.Kind() == reflect.Pointer {
		v.Set(reflect.New(v.Type().Elem()))
		v = v.Elem()
	}
	_, isText := reflect.TypeAssert[encoding.TextUnmarshaler](v.Addr())
	switch kind := v.Kind(); {
	case !isText && (kind == reflect.Struct || kind == reflect.Map):
		d.block(key, node, v)
	case !isText && kind == reflect.Slice:
		d.list(key, node, v)
	default:
		if problem := scalar(node, v); problem != "" {
			d.fail(key, problem)
		} else if text := v.String(); d.guessed && utf8.RuneCountInString(text) < len(text) {
			d.warnings = append(d.warnings, d.errorAt(key, "was read as Windows-1252: if it is in another code page, save the file as UTF-8").Error())
		}
	}
}

func (d *decoder) list(key string, node ast.Node, v reflect.Value) {
	items, ok := node.(*ast.SequenceNode)
	if !ok {
		d.fail(key, "must be a list, as [a, b] or as lines that start with a dash")
		return
	}
	v.Set(reflect.MakeSlice(v.Type(), len(items.Values), len(items.Values)))
	for i, item := range items.Values {
		if d.stopped {
			return
		}
		at := fmt.Sprintf("%s[%d]", key, i)
		d.lines[at] = lineOf(item)
		d.value(at, item, v.Index(i))
	}
}

func (d *decoder) block(key string, node ast.Node, v reflect.Value) {
	var fields fields
	if v.Kind() == reflect.Struct {
		fields = fieldsOf(v)
	} else if v.IsNil() {
		v.Set(reflect.MakeMap(v.Type()))
	}
	block, ok := node.(*ast.MappingNode)
	switch {
	case ok:
	case v.Type() == reflect.TypeFor[secret.Secret]():
		d.fail(key, "a secret does not belong in this file: write {file: PATH} or {env: NAME}")
		return
	default:
		d.fail(key, strings.TrimSuffix("must be a block of keys: "+strings.Join(fields.names(), ", "), ": "))
		return
	}
	// What is merged goes first, so that the block's own keys win.
	for _, entry := range block.Values {
		if d.merges < maxMerges && entry.Key.IsMergeKey() {
			d.merges++
			if d.merges == maxMerges {
				d.fail(key, "merges itself, or too many others")
			}
			d.value(key, entry.Value, v)
		}
	}
	for _, entry := range block.Values {
		if d.stopped || entry.Key.IsMergeKey() {
			continue
		}
		name := entry.Key.GetToken().Value
		at := join(key, name)
		d.lines[at] = lineOf(entry.Key)
		if v.Kind() == reflect.Map {
			element := reflect.New(v.Type().Elem()).Elem()
			d.value(at, entry.Value, element)
			v.SetMapIndex(reflect.ValueOf(name).Convert(v.Type().Key()), element)
		} else if len(fields[name]) == 0 {
			d.spend(at, nil)
			d.fail(at, "unknown key; those here are "+strings.Join(fields.names(), ", "))
		}
		for _, field := range fields[name] {
			d.value(at, entry.Value, field.value)
			if field.anyCase {
				lower(field.value)
			}
		}
	}
}

// lower puts a keyword, or a list of them, in lower case.
func lower(v reflect.Value) {
	if v.Kind() == reflect.String {
		v.SetString(strings.ToLower(v.String()))
		return
	}
	for i := range v.Len() {
		lower(v.Index(i))
	}
}

// fields has a struct's fields by key. Inline parts may share a key.
type fields map[string][]field

type field struct {
	value reflect.Value
	// anyCase is set by the tag case:"any", on a field that takes keywords.
	anyCase bool
}

func fieldsOf(v reflect.Value) fields {
	found := fields{}
	for declared, value := range v.Fields() {
		switch name, options, _ := strings.Cut(declared.Tag.Get("yaml"), ","); {
		case options == "inline":
			for name, values := range fieldsOf(value) {
				found[name] = append(found[name], values...)
			}
		case name != "" && name != "-":
			found[name] = append(found[name], field{value, declared.Tag.Get("case") == "any"})
		}
	}
	return found
}

func (f fields) names() []string { return slices.Sorted(maps.Keys(f)) }

var truths = map[string]bool{"true": true, "yes": true, "on": true, "false": false, "no": false, "off": false}

func textOf(node ast.Node) (text string, isScalar bool) {
	switch n := node.(type) {
	case *ast.LiteralNode:
		return n.Value.Value, true
	case ast.ScalarNode:
		return n.GetToken().Value, true
	}
	return "", false
}

// scalar sets v, or says why it cannot.
func scalar(node ast.Node, v reflect.Value) (problem string) {
	text, isScalar := textOf(node)
	if !isScalar {
		return "must be one value, not a list or a block; put it in quotes if it starts with [ or {"
	}
	if u, ok := reflect.TypeAssert[encoding.TextUnmarshaler](v.Addr()); ok {
		if err := u.UnmarshalText([]byte(text)); err != nil {
			return err.Error()
		}
		return ""
	}
	var want string
	switch digits := strings.ReplaceAll(text, "_", ""); {
	case v.Kind() == reflect.String:
		v.SetString(text)
	case v.Kind() == reflect.Bool:
		truth, known := truths[strings.ToLower(text)]
		v.SetBool(truth)
		if !known {
			want = "true or false"
		}
	case v.Type() == reflect.TypeFor[time.Duration]():
		duration, err := ParseDuration(text)
		v.SetInt(int64(duration))
		if err != nil {
			want = "a time with its unit, such as 500ms, 30s, 5m, 1h or 30d"
		}
	case v.CanInt():
		n, err := strconv.ParseInt(digits, 10, v.Type().Bits())
		v.SetInt(n)
		if err != nil {
			want = "a whole number"
		}
	case v.CanUint():
		n, err := strconv.ParseUint(digits, 10, v.Type().Bits())
		v.SetUint(n)
		if err != nil {
			want = fmt.Sprintf("a whole number from 0 to %d", uint64(math.MaxUint64)>>(64-v.Type().Bits()))
		}
	default:
		n, err := strconv.ParseFloat(digits, 64)
		v.SetFloat(n)
		if err != nil || math.IsNaN(n) || math.IsInf(n, 0) {
			want = "a number, such as 2 or 0.5"
		}
	}
	if want != "" {
		return fmt.Sprintf("%.60q is not %s", text, want)
	}
	return ""
}

// ParseDuration is time.ParseDuration that also takes spaces, and whole days as in 30d.
func ParseDuration(text string) (time.Duration, error) {
	text = strings.ReplaceAll(text, " ", "")
	number, inDays := strings.CutSuffix(text, "d")
	if days, err := strconv.ParseUint(number, 10, 16); err == nil && inDays {
		return time.Duration(days) * 24 * time.Hour, nil
	}
	return time.ParseDuration(text)
}
