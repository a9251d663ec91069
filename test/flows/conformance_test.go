package flows

import (
	"bytes"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"testing"

	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
)

func TestTheConformancePageNamesTestsThatExist(t *testing.T) {
	page, err := os.ReadFile(filepath.Join(testenv.Root(), "docs", "conformance.md"))
	testenv.Must(t, err)
	named := regexp.MustCompile("`([a-z/]+)\\.((?:Test|Fuzz)\\w+)`").FindAllStringSubmatch(string(page), -1)
	if len(named) == 0 {
		t.Fatal("it names none")
	}
	for _, name := range named {
		files, err := filepath.Glob(filepath.Join(testenv.Root(), name[1], "*_test.go"))
		testenv.Must(t, err)
		if !slices.ContainsFunc(files, func(file string) bool {
			source, err := os.ReadFile(file)
			testenv.Must(t, err)
			return bytes.Contains(source, []byte("\nfunc "+name[2]+"("))
		}) {
			t.Errorf("there is no %s", name[0])
		}
	}
}
