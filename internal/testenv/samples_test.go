package testenv

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// layout is what a stand-in may leave out of XML.
var layout = regexp.MustCompile(`<\?.*\?>|<!--.*-->|\n *`)

// valuesOf returns a sample without its remarks and layout.
func valuesOf(t *testing.T, path string) string {
	text := string(Value(os.ReadFile(path)))
	switch filepath.Ext(path) {
	case ".xml":
		return layout.ReplaceAllString(text, "")
	case ".jsonl":
		var values strings.Builder
		for line := range strings.Lines(text) {
			var sample struct {
				SDS  string
				Bits int
				Want map[string]json.RawMessage
			}
			Must(t, json.Unmarshal([]byte(line), &sample))
			fmt.Fprintf(&values, "%s %d %s\n", sample.SDS, sample.Bits, sample.Want)
		}
		return values.String()
	}
	return strings.Join(strings.Fields(text), " ")
}

func TestEachStandInHasTheValuesOfItsSample(t *testing.T) {
	folder := Shared(t, "samples")
	for name := range standIns() {
		got, want := valuesOf(t, StandIn(t, name)), valuesOf(t, filepath.Join(folder, filepath.Base(name)))
		if got != want {
			t.Errorf("%s:\n%s\nwant\n%s", name, got, want)
		}
	}
}
