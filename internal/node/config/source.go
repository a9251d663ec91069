package config

import (
	"errors"
	"fmt"
	"strings"
)

// Error is one mistake in the file.
type Error struct {
	File string
	// Line is that of the key or, for one that is missing, of the block that lacks it. Zero is none.
	Line int
	// Key is a path such as mc.peers[0].address.
	Key     string
	Problem string
}

func (e *Error) Error() string {
	var place string
	switch {
	case e.Line > 0:
		place = fmt.Sprintf("%s:%d: ", e.File, e.Line)
	case e.File != "":
		place = e.File + ": "
	}
	if e.Key != "" {
		place += e.Key + ": "
	}
	return place + e.Problem
}

func (e *Error) sameKey(other error) bool {
	o, ok := errors.AsType[*Error](other)
	return ok && o.Key == e.Key
}

// source remembers where each key stood.
type source struct {
	file  string
	lines map[string]int
}

func (s source) errorAt(key, problem string) error {
	known := key
	for known != "" && s.lines[known] == 0 {
		known = known[:max(strings.LastIndexAny(known, ".["), 0)]
	}
	return &Error{File: s.file, Line: s.lines[known], Key: key, Problem: problem}
}

func join(block, key string) string {
	if block == "" || key == "" || key[0] == '[' {
		return block + key
	}
	return block + "." + key
}
