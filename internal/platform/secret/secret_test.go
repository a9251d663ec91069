package secret_test

import (
	"os"
	"strings"
	"testing"

	"github.com/tetra-iwf/tetra-iwf/internal/platform/secret"
)

func TestValue(t *testing.T) {
	t.Chdir(t.TempDir())
	t.Setenv("SET", " p w\n")
	t.Setenv("BLANK", " ")
	for name, text := range map[string]string{"plain": "p w\n", "powershell": "\xff\xfep\x00 \x00w\x00\r\x00\n\x00", "blank": "\n"} {
		if err := os.WriteFile(name, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	for s, want := range map[secret.Secret]string{{}: "", {Env: "SET"}: "p w", {File: "plain"}: "p w", {File: "powershell"}: "p w"} {
		if got, err := s.Value(); err != nil || got != want {
			t.Errorf("%+v: got %q, %v", s, got, err)
		}
	}
	for s, want := range map[secret.Secret]string{
		{Env: "BLANK"}:              "env: the variable BLANK is not set, or is empty",
		{File: "blank"}:             "file: blank is empty",
		{File: "gone"}:              "file: open gone",
		{File: "plain", Env: "SET"}: "env: give a file or a variable",
	} {
		if _, err := s.Value(); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%+v: got %v, want %s", s, err, want)
		}
	}
}
