package config

import (
	"fmt"
	"strings"

	"github.com/goccy/go-yaml/lexer"
	"github.com/goccy/go-yaml/token"

	"github.com/tetra-iwf/tetra-iwf/internal/platform/textfile"
)

// The parser has no limits of its own. Its cost is quadratic in the depth, in the keys
// of a block and in the values left empty, and it copies the keys above it for each value.
const (
	maxTokens  = 200_000
	maxDepth   = 32
	maxKeys    = 1000
	maxEmpty   = 1000
	maxKeyPath = 500
	// The lexer counts the rest of a run of < at each one, and copies a block of text for each blank line at its end.
	maxAngles, maxBlank = 100, 20
	// maxExpanded is the bytes of all keys and values, with each alias written out.
	maxExpanded = 8 << 20
	// maxMistakes is how many are shown at once.
	maxMistakes = 100
)

var fileLimits = textfile.Limits{Size: 1 << 20}

// tokenize returns the tokens of text, if the parser can afford them. Tokens take
// hundreds of bytes each, so it looks at growing parts of a long text first.
func (s source) tokenize(text string) (token.Tokens, error) {
	if line, problem := measureLines(text); problem != "" {
		return nil, &Error{File: s.file, Line: line, Problem: problem}
	}
	for size := 64 << 10; ; size *= 2 {
		tokens := lexer.Tokenize(text[:min(size, len(text))])
		if line, problem := measure(tokens); problem != "" {
			return nil, &Error{File: s.file, Line: line, Problem: problem}
		}
		if size >= len(text) {
			return joinColons(tokens), nil
		}
	}
}

// measureLines returns the first of the lexer's limits that text passes, and where.
func measureLines(text string) (number int, problem string) {
	angles, blank, mayBeBlock := strings.Repeat("<", maxAngles+1), 0, false
	for line := range strings.Lines(text) {
		number++
		blank++
		if strings.TrimSpace(line) != "" {
			blank, mayBeBlock = 0, mayBeBlock || strings.ContainsAny(line, "|>")
		}
		switch {
		case strings.Contains(line, angles):
			return number, fmt.Sprintf("the file has more than %d < in a row", maxAngles)
		case mayBeBlock && blank > maxBlank:
			return number, fmt.Sprintf("the file has more than %d blank lines in a row", maxBlank)
		}
	}
	return 0, ""
}

// measure returns the first limit that tokens pass, and where.
func measure(tokens token.Tokens) (line int, problem string) {
	o := outline{levels: []level{{}}}
	for i, t := range tokens {
		if t.Type == token.CommentType {
			continue
		}
		o.take(t)
		switch inner := o.inner(); {
		case len(o.levels)-1+o.marks > maxDepth:
			problem = fmt.Sprintf("is nested more than %d levels deep", maxDepth)
		case inner.keys > maxKeys:
			problem = fmt.Sprintf("has more than %d keys in one block", maxKeys)
		case inner.path > maxKeyPath:
			problem = fmt.Sprintf("has a key that, with those above it, is longer than %d bytes", maxKeyPath)
		case o.empty > maxEmpty:
			problem = fmt.Sprintf("has more than %d keys, entries or documents with no value", maxEmpty)
		case i >= maxTokens:
			problem = fmt.Sprintf("has more than %d keys, values and punctuation marks", maxTokens)
		default:
			continue
		}
		return t.Position.Line, "the file " + problem
	}
	return 0, ""
}

// outline follows the nesting of tokens. Where YAML is subtle, it counts too much.
type outline struct {
	// levels starts with the document.
	levels []level
	// first and last are the tokens that begin and end the latest value, with its anchor and tags.
	first, last *token.Token
	// marks counts the anchors and tags in a row, each of which the parser nests.
	marks int
	// awaited is set from a dash or a colon until its value begins.
	awaited bool
	empty   int
}

// level is a list or a block that is open.
type level struct {
	// opener is a bracket, a dash or a colon.
	opener token.Type
	column int
	keys   int
	// path is the length of the keys down to its latest, and above that without its own.
	path, above int
}

func (o *outline) inner() *level { return &o.levels[len(o.levels)-1] }

func (o *outline) inBrackets() bool {
	opener := o.inner().opener
	return opener == token.SequenceStartType || opener == token.MappingStartType
}

func (o *outline) open(opener token.Type, column int) {
	path := o.inner().path
	o.levels = append(o.levels, level{opener: opener, column: column, path: path, above: path})
}

func (o *outline) take(t *token.Token) {
	switch t.Type {
	case token.SequenceStartType, token.MappingStartType:
		o.open(t.Type, 0)
		o.awaited = false
	case token.SequenceEndType, token.MappingEndType, token.CollectEntryType:
		o.endEntry(t.Type)
	case token.SequenceEntryType:
		o.entry(t.Type, t.Position.Column)
	case token.MappingValueType:
		o.key(t)
	case token.MappingKeyType:
		o.entry(token.MappingValueType, t.Position.Column)
		o.empty++
	case token.DocumentHeaderType, token.DocumentEndType:
		o.empty++
	default:
		o.word(t)
		return
	}
	o.first, o.last, o.marks = nil, nil, 0
}

// word takes a part of a key or of a plain value.
func (o *outline) word(t *token.Token) {
	if o.last == nil || o.last.Position.Line != t.Position.Line {
		o.first = t
	}
	o.last = t
	if t.Type == token.AnchorType || t.Type == token.TagType {
		o.marks++
	}
	if t.NextType() != token.MappingValueType {
		o.awaited = false
	}
}

// key takes a colon.
func (o *outline) key(colon *token.Token) {
	column, length := colon.Position.Column, 0
	if o.last != nil {
		column, length = o.first.Position.Column, len(o.last.Value)
	}
	if o.inner().opener != token.MappingStartType || o.awaited {
		o.entry(colon.Type, column)
	}
	inner := o.inner()
	inner.path, o.awaited = inner.above+length, true
	inner.keys++
}

// entry takes a dash or a key, whose indentation says which list or block it belongs to.
func (o *outline) entry(opener token.Type, column int) {
	for len(o.levels) > 1 && !o.inBrackets() {
		// A list may be indented no further than the key that it belongs to.
		inner := o.inner()
		if inner.column < column || inner.column == column && (inner.opener == opener || opener == token.SequenceEntryType) {
			break
		}
		o.levels = o.levels[:len(o.levels)-1]
		o.noValue()
	}
	if inner := o.inner(); inner.opener == opener && inner.column == column {
		o.noValue()
	} else {
		o.open(opener, column)
	}
	o.awaited = true
}

// endEntry takes a comma or a closing bracket.
func (o *outline) endEntry(mark token.Type) {
	for len(o.levels) > 1 && !o.inBrackets() {
		o.levels = o.levels[:len(o.levels)-1]
	}
	inner := o.inner()
	if bare := inner.path == inner.above && o.last != nil; bare && inner.opener == token.MappingStartType {
		o.awaited = true // a key with no colon
	}
	o.noValue()
	inner.path = inner.above
	if mark != token.CollectEntryType && len(o.levels) > 1 {
		o.levels = o.levels[:len(o.levels)-1]
	}
}

func (o *outline) noValue() {
	if o.awaited {
		o.empty++
	}
	o.awaited = false
}
