package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"flag"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	bolt "go.etcd.io/bbolt"

	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

var (
	damagedCopies = flag.Int("copies", 20, "the number of copies with each kind of damage")
	damageSeed    = flag.Uint64("seed", 1, "decides the contents and the damage")
)

// contents returns every record of a store, under its log's name and its key.
func contents(t testing.TB, s *Store) map[string]string {
	t.Helper()
	all := map[string]string{}
	for log := range logCount {
		images, err := s.backend.read(t.Context(), log)
		testenv.Must(t, err)
		testenv.Must(t, images[0].live(func(pairs []pair) error {
			for _, p := range pairs {
				all[log.String()+" "+string(p.key)] = string(p.value)
			}
			return nil
		}))
	}
	return all
}

func seededNoise(dice *rand.Rand, size int) string {
	b := make([]byte, size)
	for i := range b {
		b[i] = byte(dice.Uint32())
	}
	return string(b)
}

// usedFile has bases and tails, branch pages, values of several pages, and free pages.
// Each of its last commits changes the contents, so that going back by one shows.
func usedFile(t *testing.T, dice *rand.Rand) (data []byte, want map[string]string) {
	c := tempFile(t)
	n := open(t, c)
	n.backend.(*file).db.NoSync = true
	_, err := n.users.Import(t.Context(), users(2000), false)
	testenv.Must(t, err)
	_, err = n.Restore(t.Context(), bytes.NewReader(n.backup()))
	testenv.Must(t, err)
	for i := range 150 {
		record := put(strconv.Itoa(dice.IntN(60)), seededNoise(dice, []int{10, 200, 200, 9000}[dice.IntN(4)]))
		testenv.Must(t, errors.Join(n.save(dice.IntN(iwf.Partitions), record), n.subscribe(put(strconv.Itoa(i), seededNoise(dice, 300))), n.create(3000+i)))
	}
	want = contents(t, n.Store)
	testenv.Must(t, n.Close())
	data = testenv.Value(os.ReadFile(c.URL))
	h := testenv.Value(newestHeader(bytes.NewReader(data)))
	return data[:h.pages*h.pageSize], want
}

// damages each spoil a copy of a file, at the page that starts at an offset.
func damages(dice *rand.Rand, pageSize int) map[string]func(file []byte, at int) []byte {
	anyPage := func(file []byte) int { return dice.IntN(len(file)/pageSize) * pageSize }
	overwrite := func(with func(file []byte) []byte) func([]byte, int) []byte {
		return func(file []byte, at int) []byte {
			copy(file[at:], with(file))
			return file
		}
	}
	flip := func(within int) func([]byte, int) []byte {
		return func(file []byte, at int) []byte {
			file[at+dice.IntN(within)] ^= 1 << dice.IntN(8)
			return file
		}
	}
	return map[string]func([]byte, int) []byte{
		"cut at a page":    func(file []byte, at int) []byte { return file[:at] },
		"cut within one":   func(file []byte, at int) []byte { return file[:at+dice.IntN(pageSize)] },
		"a page left out":  func(file []byte, at int) []byte { return slices.Delete(file, at, at+pageSize) },
		"a page zeroed":    overwrite(func([]byte) []byte { return make([]byte, pageSize) }),
		"many zeroed":      overwrite(func([]byte) []byte { return make([]byte, pageSize*dice.IntN(30)) }),
		"a page erased":    overwrite(func([]byte) []byte { return bytes.Repeat([]byte{0xff}, pageSize) }),
		"a page of noise":  overwrite(func([]byte) []byte { return []byte(seededNoise(dice, pageSize)) }),
		"a page misplaced": overwrite(func(file []byte) []byte { return file[anyPage(file):][:pageSize] }),
		"a sector zeroed": func(file []byte, at int) []byte {
			clear(file[at+512*dice.IntN(pageSize/512):][:512])
			return file
		},
		"a bit anywhere":     flip(pageSize),
		"a bit in its start": flip(pageStart + 4*elementSize),
		"a page that leads to itself": func(file []byte, at int) []byte {
			binary.NativeEndian.PutUint16(file[at+8:], branchPage)
			binary.NativeEndian.PutUint64(file[at+pageStart+8:], uint64(at/pageSize))
			return file
		},
	}
}

// tryCopy returns what a file holds, or nil if it is refused as it should be.
func tryCopy(t *testing.T, what, path string, file []byte) map[string]string {
	t.Helper()
	c := Config{URL: path}
	testenv.Must(t, os.WriteFile(path, file, 0o600))
	_, checkErr := Check(t.Context(), c)
	s, err := Open(t.Context(), c, quiet)
	if fmt.Sprint(err) != fmt.Sprint(checkErr) {
		t.Errorf("%s: the start says %v, and the check %v", what, err, checkErr)
	}
	if err == nil {
		defer s.Close()
		return contents(t, s)
	}
	if !errors.Is(err, ErrDamaged) || !strings.Contains(err.Error(), path) || !strings.Contains(err.Error(), "iwf restore") {
		t.Errorf("%s: %v", what, err)
	}
	if !bytes.Equal(testenv.Value(os.ReadFile(path)), file) {
		t.Errorf("%s: the file was written to", what)
	}
	return nil
}

// eachDamage tries copies with each kind of damage: in both headers, in the root, and then anywhere.
func eachDamage(t *testing.T, dice *rand.Rand, file []byte, opened func(kind string, got map[string]string)) {
	h := testenv.Value(newestHeader(bytes.NewReader(file)))
	kinds, path := damages(dice, int(h.pageSize)), tempFile(t).URL
	refused := 0
	for _, kind := range slices.Sorted(maps.Keys(kinds)) {
		pages := []uint64{0, 1, h.root}
		for len(pages) < *damagedCopies {
			pages = append(pages, dice.Uint64N(h.pages))
		}
		for _, page := range pages {
			damaged := kinds[kind](slices.Clone(file), int(page*h.pageSize))
			if got := tryCopy(t, fmt.Sprint(kind, ", page ", page), path, damaged); got != nil {
				opened(kind, got)
			} else {
				refused++
			}
		}
	}
	t.Logf("seed %d: of %d copies, %d were refused", *damageSeed, len(kinds)**damagedCopies, refused)
}

func TestADamagedFileIsRefusedUntouchedOrOpensWhole(t *testing.T) {
	t.Parallel()
	dice := rand.New(rand.NewPCG(*damageSeed, 0))
	file, want := usedFile(t, dice)
	if !maps.Equal(tryCopy(t, "no damage", tempFile(t).URL, file), want) {
		t.Fatal("the whole file does not open")
	}
	eachDamage(t, dice, file, func(kind string, got map[string]string) {
		if !maps.Equal(got, want) {
			t.Errorf("%s: it opened with other contents", kind)
		}
	})
}

// Such a file has no checksums, so damage within a record can leave one that still has its form.
func TestADamagedFileOfTheFirstReleaseIsRefusedToo(t *testing.T) {
	t.Parallel()
	file := fixture(t, releases[0]+".db")
	want, unnoticed := tryCopy(t, "no damage", tempFile(t).URL, file), 0
	eachDamage(t, rand.New(rand.NewPCG(*damageSeed, 1)), file, func(kind string, got map[string]string) {
		switch {
		case maps.Equal(got, want):
		case strings.HasPrefix(kind, "a bit") && len(got) == len(want):
			unnoticed++
		default:
			t.Errorf("%s: it opened with other contents", kind)
		}
	})
	t.Logf("%d flipped bits went unnoticed", unnoticed)
}

// A false alarm would keep a gateway down, so the file is checked in many of the shapes that bbolt gives it.
func TestASoundFileIsNeverRefused(t *testing.T) {
	t.Parallel()
	dice, c := rand.New(rand.NewPCG(*damageSeed, 2)), tempFile(t)
	for round := range 12 {
		n := open(t, c)
		n.backend.(*file).db.NoSync = true
		for range 40 {
			batches := make([]iwf.Batch, 1+dice.IntN(60))
			for i := range batches {
				value := noise([]int{0, 50, 50, 1500, 6000}[dice.IntN(5)])
				batches[i] = iwf.Batch{Partition: dice.IntN(1 + round%4*20), Records: []iwf.Record{put(strconv.Itoa(dice.IntN(20)), value)}}
			}
			n.SavePartitions(t.Context(), batches)
		}
		if round%5 == 4 {
			testenv.Value(n.Restore(t.Context(), bytes.NewReader(n.backup())))
		}
		testenv.Must(t, n.Close())
	}
	// This is what "bbolt compact" does, and it leaves a free list.
	copied := tempFile(t)
	from, to := testenv.Value(openBolt(c.URL, true)), testenv.Value(bolt.Open(copied.URL, 0o600, nil))
	testenv.Must(t, errors.Join(bolt.Compact(to, from, 1<<16), from.Close(), to.Close()))
	if !maps.Equal(contents(t, open(t, copied).Store), contents(t, open(t, c).Store)) {
		t.Error("the compacted copy differs")
	}
	// A kill can come between bbolt's first pages and our first commit.
	bare := tempFile(t)
	testenv.Must(t, testenv.Value(openBolt(bare.URL, false)).Close())
	testenv.Must(t, open(t, bare).create(1))
}

func TestDamageWhileRunningReachesNoBackupAndStopsWrites(t *testing.T) {
	c := tempFile(t)
	n, value := open(t, c), noise(100)
	testenv.Must(t, n.save(3, put("k", value)))
	raw := testenv.Value(os.OpenFile(c.URL, os.O_RDWR, 0))
	defer raw.Close()
	testenv.Value(raw.WriteAt([]byte{^value[0]}, int64(bytes.Index(testenv.Value(io.ReadAll(raw)), []byte(value)))))
	before := testenv.Value(os.ReadFile(c.URL))

	_, backupErr := n.Backup(t.Context(), io.Discard)
	for _, err := range []error{backupErr, n.create(1), n.Ping(t.Context())} {
		if !errors.Is(err, ErrDamaged) || !errors.Is(err, iwf.ErrUnavailable) {
			t.Error(err)
		}
	}
	if s := n.Status(); s.Up || !strings.Contains(s.LastError, "checksum of partition:3") || !bytes.Equal(before, testenv.Value(os.ReadFile(c.URL))) {
		t.Errorf("%+v, or the file was written to", s)
	}
}

func TestAStoreThatCannotBeWrittenIsRefused(t *testing.T) {
	file, folder := tempFile(t), t.TempDir()
	testenv.Must(t, errors.Join(open(t, file).Close(), os.Chmod(file.URL, 0o444), os.Chmod(folder, 0o555)))
	for path, want := range map[string]string{
		file.URL:                              "cannot write to the store",
		filepath.Join(folder, "iwf.db"):       "read-only",
		filepath.Join(folder, "no", "iwf.db"): "no such file or directory",
		folder:                                "is a directory",
	} {
		_, openErr := Open(t.Context(), Config{URL: path}, quiet)
		_, checkErr := Check(t.Context(), Config{URL: path})
		if !strings.Contains(fmt.Sprint(openErr), want) || !strings.Contains(fmt.Sprint(checkErr), want) {
			t.Errorf("want %q: %v; %v", want, openErr, checkErr)
		}
	}
}

func TestTheWayToRestoreWorks(t *testing.T) {
	c := tempFile(t)
	n := open(t, c)
	testenv.Must(t, errors.Join(n.create(1), n.save(3, put("k", "v"))))
	backup, want := n.backup(), contents(t, n.Store)
	restore := func(backup []byte) error {
		_, err := RestoreInto(t.Context(), c, bytes.NewReader(backup))
		return err
	}
	if err := restore(backup); !errors.Is(err, ErrInUse) {
		t.Errorf("under a running gateway: %v", err)
	}
	testenv.Must(t, errors.Join(n.Close(), os.Truncate(c.URL, 9000)))
	if err := restore(backup); !errors.Is(err, ErrDamaged) {
		t.Errorf("into the damaged file: %v", err)
	}
	testenv.Must(t, os.Rename(c.URL, c.URL+".damaged"))
	err := restore(backup[:len(backup)-1])
	if _, statErr := os.Stat(c.URL); !errors.Is(err, iwf.ErrInvalid) || statErr == nil {
		t.Errorf("a bad backup gave %v, or left an empty store", err)
	}
	if d, err := ReadMappings(t.Context(), c); err != nil || d.Len() != 0 {
		t.Errorf("with no store: %v", err)
	}
	testenv.Must(t, restore(backup))
	if testenv.Value(ReadMappings(t.Context(), c)).Len() != 1 || !maps.Equal(contents(t, open(t, c).Store), want) {
		t.Error("the restored store differs")
	}
}
