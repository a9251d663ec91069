package main

import (
	"encoding"
	"flag"
	"fmt"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/tetra-iwf/tetra-iwf/internal/node/config"
)

// `.ci/compatible record` runs this file in the released commit, so it uses nothing that is newer.
var recordTo = flag.String("record", "", "write the commands, flags and keys to this file")

func TestReleasedCommandsFlagsAndKeysRemain(t *testing.T) {
	now := append(commandLines(newRootCommand()), keyLines("", reflect.TypeFor[config.Config]())...)
	slices.Sort(now)
	now = slices.Compact(now)
	if *recordTo != "" {
		if err := os.WriteFile(*recordTo, []byte(strings.Join(now, "\n")+"\n"), 0o600); err != nil {
			t.Fatal(err)
		}
		return
	}
	released, err := os.ReadFile("testdata/released.txt")
	if err != nil || len(released) == 0 {
		t.Fatalf("there is no record of the release: %v", err)
	}
	for line := range strings.SplitSeq(strings.TrimSpace(string(released)), "\n") {
		if !slices.Contains(now, line) {
			t.Errorf("released, and now gone or changed: %s", line)
		}
	}
}

// commandLines has a line for each thing about a command, and those below it, that a script may rely on.
func commandLines(cmd *cobra.Command) []string {
	path := cmd.CommandPath()
	lines := []string{path}
	for _, alias := range cmd.Aliases {
		lines = append(lines, path+" is also "+alias)
	}
	for count := range 4 {
		if !cmd.HasSubCommands() && cmd.ValidateArgs(slices.Repeat([]string{"1"}, count)) == nil {
			lines = append(lines, fmt.Sprintf("%s takes %d arguments", path, count))
		}
	}
	describe := func(f *pflag.Flag) {
		lines = append(lines, fmt.Sprintf("%s --%s is %s, by default %q", path, f.Name, f.Value.Type(), f.DefValue))
		if f.Shorthand != "" {
			lines = append(lines, fmt.Sprintf("%s --%s is also -%s", path, f.Name, f.Shorthand))
		}
	}
	cmd.LocalFlags().VisitAll(describe)
	cmd.InheritedFlags().VisitAll(describe)
	for _, sub := range cmd.Commands() {
		lines = append(lines, commandLines(sub)...)
	}
	return lines
}

// keyLines has a line for each key of the configuration, with the kind of value that it takes.
func keyLines(path string, t reflect.Type) (lines []string) {
	kind := "text"
	switch zero := reflect.Zero(t); {
	case t.Kind() == reflect.String, reflect.PointerTo(t).Implements(reflect.TypeFor[encoding.TextUnmarshaler]()):
	case t.Kind() == reflect.Pointer:
		return keyLines(path, t.Elem())
	case t.Kind() == reflect.Slice:
		return keyLines(path+"[]", t.Elem())
	case t.Kind() == reflect.Map:
		return keyLines(path+".NAME", t.Elem())
	case t.Kind() == reflect.Struct:
		for field := range t.Fields() {
			switch name, options, _ := strings.Cut(field.Tag.Get("yaml"), ","); {
			case options == "inline":
				lines = append(lines, keyLines(path, field.Type)...)
			case name != "" && name != "-":
				lines = append(lines, keyLines(path+"."+name, field.Type)...)
			}
		}
		return lines
	case t == reflect.TypeFor[time.Duration]():
		kind = "a time"
	case zero.CanInt(), zero.CanUint():
		kind = "a whole number"
	default:
		kind = t.Kind().String()
	}
	return []string{fmt.Sprintf("key %s is %s", path[1:], kind)}
}
