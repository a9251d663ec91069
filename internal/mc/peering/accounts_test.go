package peering

import (
	"maps"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
)

func TestCredentialsReadAlikeHoweverTheyAreSaved(t *testing.T) {
	want := map[string]Account{"sip:a@example.org": {"a", `pä,ss;"1`}, "tel:+15550100": {"b", "007"}}
	const clean = "mc_id,user,password\nsip:a@example.org,a,\"pä,ss;\"\"1\"\ntel:+15550100,b,007\n"
	wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(clean)
	testenv.Must(t, err)
	for _, text := range []string{
		clean, wide, "\ufeff" + strings.ReplaceAll(clean, "\n", "\r\n"), strings.ReplaceAll(clean, "ä", "\xe4"), clean + ",,\n\n" + clean,
		"sep=;\nAccounts of \"north\";;\n\nPassword;Note;MC ID;User name\n\"pä,ss;\"\"1\";x; SIP:a@EXAMPLE.org ;a\n007;;tel:+1-555-0100;b",
	} {
		if got, err := readCredentials([]byte(text)); err != nil || !maps.Equal(got, want) {
			t.Errorf("%q: got %v, %v", text, got, err)
		}
	}
}

func TestABadCredentialsFileIsRefusedWithoutItsSecrets(t *testing.T) {
	const header = "mc_id,user,password\n"
	for text, want := range map[string]string{
		"sip:a@b,a,hunter2":                          "no header",
		header:                                       "no account",
		header + "hunter2,a,b":                       "line 2: mc_id",
		header + "sip:a@b,a":                         "line 2: password is empty",
		header + "sip:a@b,a,hunter2,3":               "line 2: it has more cells",
		header + "sip:a@b,a,\"hunter2":               "line 2",
		header + "sip:a@b,\"a\nX: 1\",hunter2":       "control character",
		header + "sip:a@b,a,hunter2\nsip:a@b,a,else": "line 3: an earlier row",
	} {
		if _, err := readCredentials([]byte(text)); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
}
