package main

import (
	"errors"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

var (
	shellBlock = regexp.MustCompile("(?ms)^ *```(?:sh|console)\n(.*?)^ *```")
	// A command runs from iwf to the next of the shell's own signs.
	iwfCommand = regexp.MustCompile(`(?m)(?:^|[|&$;/] *)iwf ((?:'[^']*'|"[^"]*"|[^|&;<>#'"\n])+)`)
)

func TestEveryCommandInTheManualParses(t *testing.T) {
	pages, _ := filepath.Glob("../../docs/*.md")
	commands := 0
	for _, path := range append(pages, "../../README.md") {
		page, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		for _, block := range shellBlock.FindAllStringSubmatch(strings.ReplaceAll(string(page), "\\\n", ""), -1) {
			for _, command := range iwfCommand.FindAllStringSubmatch(block[1], -1) {
				commands++
				if err := parse(command[1]); err != nil {
					t.Errorf("%s: iwf %s: %v", path, command[1], err)
				}
			}
		}
	}
	if commands < 20 {
		t.Errorf("only %d commands were found", commands)
	}
	for _, wrong := range []string{"locat 2001", "locate", "locate 2001 --jsno", "map lst", "demo --radios many"} {
		if parse(wrong) == nil {
			t.Errorf("iwf %s passed", wrong)
		}
	}
}

var word = regexp.MustCompile(`'[^']*'|"[^"]*"|\S+`)

func parse(line string) error {
	var args []string
	for _, w := range word.FindAllString(line, -1) {
		args = append(args, strings.Trim(w, `'"`))
	}
	root := newRootCommand()
	root.InitDefaultCompletionCmd()
	cmd, rest, err := root.Find(args)
	if err != nil {
		return err
	}
	if err := cmd.ParseFlags(rest); err != nil {
		return err
	}
	if !cmd.Runnable() {
		return errors.New("no such command")
	}
	return cmd.ValidateArgs(cmd.Flags().Args())
}
