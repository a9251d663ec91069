package config

import (
	"strings"

	"github.com/goccy/go-yaml/token"
)

// joinColons mends the lexer, which inside braces takes any colon for the end of a key. In YAML that needs
// a space after it, so {hours: [06:00-18:00]} and {targets: [sip:a@example.org]} are lists of one text each.
func joinColons(tokens token.Tokens) (joined token.Tokens) {
	var open []token.Type
	for i := 0; i < len(tokens); i++ {
		t := tokens[i]
		switch t.Type {
		case token.SequenceStartType, token.MappingStartType:
			open = append(open, t.Type)
		case token.SequenceEndType, token.MappingEndType:
			open = open[:max(0, len(open)-1)]
		}
		inList := len(open) > 0 && open[len(open)-1] == token.SequenceStartType
		if inList && i+2 < len(tokens) && isSplit(t, tokens[i+1], tokens[i+2]) {
			origin := t.Origin + ":" + tokens[i+2].Origin
			t = token.String(strings.TrimSpace(origin), origin, t.Position)
			i += 2
		}
		joined.Add(t)
	}
	return joined
}

// isSplit reports whether three tokens are one plain text with a colon in it.
func isSplit(before, colon, after *token.Token) bool {
	isPlain := func(t *token.Token) bool { return t.Indicator == token.NotIndicator && t.Type != token.InvalidType }
	return colon.Type == token.MappingValueType && isPlain(before) && isPlain(after) && strings.TrimLeft(after.Origin, " \t\n") == after.Origin
}
