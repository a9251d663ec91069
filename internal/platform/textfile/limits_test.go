package textfile

import (
	"bytes"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"pgregory.net/rapid"

	"github.com/tetra-iwf/tetra-iwf/internal/testenv/property"
)

// endless repeats a byte, and counts how often.
type endless struct {
	b    byte
	read int
}

func (e *endless) Read(p []byte) (int, error) {
	e.read += len(p)
	return copy(p, bytes.Repeat([]byte{e.b}, len(p))), nil
}

func TestEndlessInputIsRefusedEarly(t *testing.T) {
	limits := Limits{Size: 1 << 20, Line: 64 << 10}
	for _, c := range []struct {
		b      byte
		want   string
		within int
	}{
		{',', "line 3 is over the limit of 64 KiB", limits.Line},
		{'\n', "the file is over the limit of 1 MiB", limits.Size},
	} {
		tail := &endless{b: c.b}
		_, err := limits.Read(io.MultiReader(strings.NewReader("a\r\nb\r\n"), tail))
		if fmt.Sprint(err) != c.want || tail.read > c.within+pieceSize {
			t.Errorf("got %v after %d bytes, want %s", err, tail.read, c.want)
		}
	}
}

func TestLimitsAreExactWhereverThePiecesEnd(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		limits := Limits{Size: 1 << 20, Line: rapid.SampledFrom([]int{5, pieceSize, pieceSize + 9}).Draw(t, "limit")}
		end := rapid.SampledFrom([]string{"\n", "\r", "\r\n"}).Draw(t, "end")
		lengths := rapid.SliceOfN(rapid.SampledFrom([]int{0, 3, limits.Line - 1, limits.Line, limits.Line + 1}), 1, 6).Draw(t, "lengths")
		var lines []string
		for _, n := range lengths {
			lines = append(lines, strings.Repeat("x", n))
		}
		text, want := strings.Join(lines, end), "<nil>"
		if i := slices.Index(lengths, limits.Line+1); i >= 0 {
			want = fmt.Sprintf("line %d is over the limit of %s", i+1, inUnits(limits.Line))
		}
		got, err := limits.Read(iotest.HalfReader(strings.NewReader(text)))
		if fmt.Sprint(err) != want || fmt.Sprint(limits.Check([]byte(text))) != want || err == nil && string(got) != text {
			t.Fatalf("got %d of %d bytes and %v, want %s", len(got), len(text), err, want)
		}
	})
}
