package config

import (
	"encoding"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/tetra-iwf/tetra-iwf/internal/platform/secret"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/tlsconf"
)

func readPage(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

var yamlBlock = regexp.MustCompile("(?ms)^ *```yaml\n(.*?)^ *```")

func TestEveryExampleInTheManualLoads(t *testing.T) {
	pages, _ := filepath.Glob("../../../docs/*.md")
	readme, _ := filepath.Glob("../../../README.md")
	examples := 0
	for _, path := range append(pages, readme...) {
		page := readPage(t, path)
		for _, at := range yamlBlock.FindAllStringSubmatchIndex(page, -1) {
			examples++
			// The blank lines make an error's line that of the page.
			above := strings.Repeat("\n", strings.Count(page[:at[2]], "\n"))
			if _, err := Parse(path, []byte(above+page[at[2]:at[3]])); err != nil {
				t.Error(err)
			}
		}
	}
	if examples == 0 {
		t.Error("no example was found")
	}
}

// keysOf returns the path of every setting. Secrets and TLS blocks are described once, so each counts as one.
func keysOf(path string, t reflect.Type) (keys []string) {
	switch {
	case t == reflect.TypeFor[secret.Secret](), t == reflect.TypeFor[tlsconf.Config](),
		reflect.PointerTo(t).Implements(reflect.TypeFor[encoding.TextUnmarshaler]()):
	case t.Kind() == reflect.Slice && t.Elem().Kind() == reflect.Struct:
		return keysOf(path+"[]", t.Elem())
	case t.Kind() == reflect.Map:
		return keysOf(path+".NAME", t.Elem())
	case t.Kind() == reflect.Struct:
		for name, values := range fieldsOf(reflect.New(t).Elem()) {
			keys = append(keys, keysOf(join(path, name), values[0].value.Type())...)
		}
		return keys
	}
	return []string{path}
}

var (
	keyTable = regexp.MustCompile(`(?m)^\| key \|.*\n(?:\|.*\n)+`)
	keyCell  = regexp.MustCompile("(?m)^\\| (`[^|]*`) \\|")
)

func TestTheManualHasEveryKeyAndNoOther(t *testing.T) {
	var documented []string
	for _, table := range keyTable.FindAllString(readPage(t, "../../../docs/configuration.md"), -1) {
		for _, cell := range keyCell.FindAllStringSubmatch(table, -1) {
			documented = append(documented, strings.Split(strings.ReplaceAll(cell[1], "`", ""), ", ")...)
		}
	}
	keys := keysOf("", reflect.TypeFor[Config]())
	for _, key := range keys {
		if !slices.Contains(documented, key) {
			t.Errorf("docs/configuration.md lacks %s", key)
		}
	}
	for _, key := range documented {
		if !slices.Contains(keys, key) {
			t.Errorf("docs/configuration.md has %s, which is no key", key)
		}
	}
}
