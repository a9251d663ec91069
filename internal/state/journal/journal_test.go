package journal

import (
	"bytes"
	"log/slog"
	"os"
	"strings"
	"testing"

	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
)

func open(t *testing.T, dir, store, want string) *File {
	t.Helper()
	j, err := Open(dir, store, slog.Default())
	testenv.Must(t, err)
	t.Cleanup(func() { _ = j.Close() })
	if got := string(bytes.Join(j.Entries(), []byte(" "))); got != want {
		t.Fatalf("it opens with %q, want %q", got, want)
	}
	return j
}

func TestWhatAKilledGatewayLeftIsFoundOnce(t *testing.T) {
	dir := t.TempDir()
	killed := open(t, dir, "redis://a", "")
	testenv.Must(t, killed.Append([]byte("stored")))
	testenv.Must(t, killed.Drop(1))
	testenv.Must(t, killed.Append([]byte("one")))
	testenv.Must(t, killed.Append([]byte("two")))
	neighbour := open(t, dir, "redis://a", "")
	testenv.Value(killed.file.WriteAt([]byte("torn"), int64(killed.size)))
	testenv.Must(t, killed.Close())

	other := open(t, dir, "redis://b", "")
	next := open(t, dir, "redis://a", "one two")
	testenv.Must(t, next.Close())
	last := open(t, dir, "redis://a", "one two")
	testenv.Must(t, last.Drop(2))
	for _, j := range []*File{neighbour, other, last} {
		testenv.Must(t, j.Close())
	}
	if left := testenv.Value(os.ReadDir(dir)); len(left) > 0 {
		t.Errorf("%v is left", left)
	}
}

func TestAFullJournalSaysSoAndRecovers(t *testing.T) {
	dir := t.TempDir()
	j := open(t, dir, "iwf.db", "")
	testenv.Must(t, j.Append(make([]byte, limit-8)))
	testenv.Must(t, j.Append([]byte("kept")))
	if err := j.Append([]byte("too much")); err == nil || !strings.Contains(err.Error(), "32 MB") {
		t.Fatal(err)
	}
	testenv.Must(t, j.Drop(1))
	testenv.Must(t, j.Append([]byte("new")))
	testenv.Must(t, j.Close())
	open(t, dir, "iwf.db", "kept new")
}
