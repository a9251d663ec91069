package idmap

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"runtime"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/tetra-iwf/tetra-iwf/internal/testenv/property"
)

func user(name string, issi ISSI) Mapping {
	return Mapping{MCID: "sip:" + name + "@h", ISSI: issi, Home: HomeTETRA}
}

func filled(t testing.TB, rows ...Mapping) *Directory {
	t.Helper()
	d := New()
	if _, err := d.Import(t.Context(), rows, false); err != nil {
		t.Fatal(err)
	}
	return d
}

func TestValidateNamesTheField(t *testing.T) {
	for field, spoil := range map[string]func(*Mapping){
		"mc_id":   func(m *Mapping) { m.MCID = "a" },
		"issi":    func(m *Mapping) { m.ISSI = 1 << 24 },
		"home":    func(m *Mapping) { m.Home = "moon" },
		"profile": func(m *Mapping) { m.Profile = long },
		"name":    func(m *Mapping) { m.Name = "a\nb" },
		"talker":  func(m *Mapping) { m.Talker = 3 },
		"address": func(m *Mapping) { m.Address = netip.IPv4Unspecified() },
	} {
		m := user("a", 1)
		spoil(&m)
		if e, ok := errors.AsType[*FieldError](m.Validate()); !ok || e.Field != field {
			t.Errorf("a bad %s gave %v", field, m.Validate())
		}
	}
}

func TestEveryFieldIsKeptAtItsLongest(t *testing.T) {
	m := Mapping{
		MCID: "sip:a@h", ISSI: MaxISSI, Home: HomeMC, Talker: SharingOff, Address: netip.MustParseAddr("2001:db8::1"),
		Profile: strings.Repeat("🚒", maxProfile), Name: strings.Repeat("🚑", maxName),
	}
	d := filled(t, m)
	if got, _ := d.ByAddress(m.Address); got != m {
		t.Errorf("got %+v", got)
	}
	if got, ok := d.ByISSI(m.ISSI + 1<<24); ok {
		t.Errorf("an ISSI of 25 bits found %s", got.MCID)
	}
}

func TestAClashNamesTheEntryInTheWay(t *testing.T) {
	a := user("a", 1)
	a.Address = netip.MustParseAddr("10.0.0.1")
	d := filled(t, a)
	for field, m := range map[string]Mapping{
		"mc_id":   {MCID: "sip:%61@H", ISSI: 2},
		"issi":    user("b", 1),
		"address": {MCID: "sip:b@h", ISSI: 2, Address: netip.MustParseAddr("::ffff:10.0.0.1")},
	} {
		_, err := d.Create(t.Context(), m)
		if clash, ok := errors.AsType[*ClashError](err); !ok || clash.Field != field || clash.With != a || !strings.Contains(err.Error(), a.MCID) {
			t.Errorf("%s: %v", field, err)
		}
	}
}

func TestAStaleETagChangesNothing(t *testing.T) {
	old, swapped := user("a", 1), user("a", 2)
	d := filled(t, old)
	if _, err := d.Update(t.Context(), swapped, old.ETag()); err != nil {
		t.Fatal(err)
	}
	_, updateErr := d.Update(t.Context(), user("a", 3), old.ETag())
	_, deleteErr := d.Delete(t.Context(), "2", old.ETag())
	_, oldRadio := d.Resolve("1")
	got, _ := d.Resolve("sip:a@H")
	if !errors.Is(updateErr, ErrETag) || !errors.Is(deleteErr, ErrETag) || !errors.Is(oldRadio, ErrNotFound) || got != swapped {
		t.Errorf("update: %v; delete: %v; the old radio: %v; now %+v", updateErr, deleteErr, oldRadio, got)
	}
}

func TestRules(t *testing.T) {
	for _, c := range []struct {
		second Range
		want   string
	}{
		{Range{First: 3000, Last: 3999, Template: "sip:{issi}@H"}, ""},
		{Range{First: 1, Last: 99, Template: "sip:2{issi}@h"}, ""},
		{Range{First: 1, Last: 100, Template: "sip:2{issi}@h"}, "sip:2100@h is already mapped to ISSI 2100 by the rule 2000-2999 to sip:{issi}@h"},
		{Range{First: 2999, Last: 3999, Template: "sip:{issi}@other"}, "ISSI 2999 is already mapped"},
		{Range{First: 5, Last: 4, Template: "sip:{issi}@h"}, "last: "},
		{Range{Last: 4, Template: "sip:{issi}@h"}, "first: "},
		{Range{First: 1, Last: 2, Template: "sip:a@h"}, "template: "},
		{Range{First: 1, Last: 2, Template: "sip:a@{issi}.h"}, "template: "},
		{Range{First: 1, Last: 2, Template: "sip:{issi}-{issi}@h"}, "template: "},
		{Range{First: 1, Last: 2, Template: "sip:%4{issi}@h"}, "template: "},
	} {
		d := New()
		if _, err := d.CreateRange(t.Context(), Range{First: 2000, Last: 2999, Template: "sip:{issi}@h"}); err != nil {
			t.Fatal(err)
		}
		_, err := d.CreateRange(t.Context(), c.second)
		if (err == nil) != (c.want == "") || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("%v: got %v, want %q", c.second, err, c.want)
		}
		if m, ok := d.ByID("sip:02001@h"); ok {
			t.Errorf("a leading zero found ISSI %d", m.ISSI)
		}
	}
}

func TestImportSwapsAndCounts(t *testing.T) {
	before := []Mapping{user("a", 1), user("b", 2), user("c", 3)}
	after := []Mapping{user("b", 1), user("a", 2), user("c", 3), user("d", 4)}
	d := filled(t, before...)
	for _, dryRun := range []bool{true, false} {
		counts, err := d.Import(t.Context(), append(after, after[3]), dryRun)
		want := map[bool][]Mapping{true: before, false: after}[dryRun]
		if got := slices.Collect(d.After(0)); err != nil || counts != (Imported{1, 2, 2}) || !slices.Equal(got, want) {
			t.Errorf("dry run %v: %+v, %v, leaving %v", dryRun, counts, err, got)
		}
	}
}

func TestImportNamesEveryBadRow(t *testing.T) {
	d := filled(t, user("a", 1))
	_, err := d.Import(t.Context(), []Mapping{user("b", 2), user("c", 1), user("d", 2), user("e", 0), user("b", 5), user("f", 6)}, false)
	failure, ok := errors.AsType[*ImportError](err)
	if !ok {
		t.Fatal(err)
	}
	var got []string
	for _, r := range failure.Rows {
		got = append(got, fmt.Sprint(r.Row, r.Other, " ", r.Err))
	}
	want := []string{
		"1 -1 ISSI 1 is already mapped to sip:a@h", "2 0 ISSI 2 is already mapped to sip:b@h",
		"3 -1 issi: 0 is not from 1 to 16777214", "4 0 sip:b@h is already mapped to ISSI 2",
	}
	if !slices.Equal(got, want) || d.Len() != 1 {
		t.Errorf("got %q, leaving %d mappings", got, d.Len())
	}
}

// Whatever is done, the directory is one-to-one, agrees with a plain map, leaves earlier
// readers their snapshot, and tells listeners enough to keep a copy.
func TestDirectoryProperties(t *testing.T) {
	issis := []ISSI{1, 2, 3, 4, 255, 256, 70000, MaxISSI}
	ids := []string{"sip:a@h", "sip:b@h", "sip:c@h"}
	for _, issi := range issis {
		ids = append(ids, fmt.Sprintf("sip:%d@h", issi))
	}
	mapping := rapid.Custom(func(t *rapid.T) Mapping {
		return Mapping{MCID: rapid.SampledFrom(ids).Draw(t, "id"), ISSI: rapid.SampledFrom(issis).Draw(t, "issi"), Home: HomeTETRA}
	})
	property.Check(t, func(t *rapid.T) {
		d, ctx := New(), t.Context()
		singles, heard := map[string]Mapping{}, map[string]Mapping{}
		d.Listen(func(e Event) {
			for _, id := range ids {
				if e.Everything {
					heard[id], _ = d.ByID(id)
				}
			}
			for _, c := range e.Changes {
				id := max(c.Old.MCID, c.New.MCID)
				if slices.Contains(ids, id) && heard[id] != c.Old {
					t.Fatalf("told of %+v, having heard %+v", c, heard[id])
				}
				heard[id] = c.New
			}
		})
		// put checks a write's outcome against the map.
		put := func(allowed bool, err error, rows ...Mapping) {
			next := maps.Clone(singles)
			for _, m := range rows {
				next[m.MCID] = m
			}
			taken := map[ISSI]bool{}
			for _, m := range next {
				allowed, taken[m.ISSI] = allowed && !taken[m.ISSI], true
			}
			if allowed != (err == nil) {
				t.Fatalf("writing %v over %v: %v", rows, singles, err)
			} else if allowed {
				singles = next
			}
		}
		earlier, listed := d.After(0), []Mapping(nil)
		t.Repeat(map[string]func(*rapid.T){
			"create": func(t *rapid.T) {
				m := mapping.Draw(t, "m")
				_, err := d.Create(ctx, m)
				put(singles[m.MCID].ISSI == 0, err, m)
			},
			"update": func(t *rapid.T) {
				m := mapping.Draw(t, "m")
				_, exists := d.ByID(m.MCID)
				_, err := d.Update(ctx, m, "")
				put(exists, err, m)
			},
			"import": func(t *rapid.T) {
				rows := rapid.SliceOfNDistinct(mapping, 0, 4, func(m Mapping) string { return m.MCID }).Draw(t, "rows")
				_, err := d.Import(ctx, rows, false)
				put(true, err, rows...)
			},
			"delete": func(t *rapid.T) {
				id := rapid.SampledFrom(ids).Draw(t, "id")
				_, err := d.Delete(ctx, id, "")
				put(singles[id].ISSI != 0, err)
				delete(singles, id)
			},
			"add a rule": func(t *rapid.T) {
				first := rapid.SampledFrom(issis).Draw(t, "first")
				_, _ = d.CreateRange(ctx, Range{First: first, Last: min(first+2, MaxISSI), Template: "sip:{issi}@h", Profile: "ruled"})
			},
			"delete a rule": func(t *rapid.T) { _, _ = d.DeleteRange(ctx, rapid.SampledFrom(issis).Draw(t, "first")) },
			"": func(t *rapid.T) {
				for _, id := range ids {
					m, ok := d.ByID(id)
					back, _ := d.ByISSI(m.ISSI)
					_, ruled := d.RangeOf(m.ISSI)
					if back != m || m != heard[id] || ruled != (m.Profile == "ruled") || !ruled && m != singles[id] || ok != (m.MCID == id) {
						t.Fatalf("%s gives %+v and back %+v; heard %+v; single %+v", id, m, back, heard[id], singles[id])
					}
				}
				for _, issi := range issis {
					m, _ := d.ByISSI(issi)
					if back, _ := d.ByID(m.MCID); back != m {
						t.Fatalf("%d gives %+v and back %+v", issi, m, back)
					}
				}
				if got := slices.Collect(earlier); !slices.Equal(got, listed) {
					t.Fatalf("a snapshot changed from %v to %v", listed, got)
				}
				earlier = d.After(0)
				listed = slices.SortedFunc(maps.Values(singles), func(a, b Mapping) int { return int(a.ISSI) - int(b.ISSI) })
				for i, m := range listed {
					if got := slices.Collect(d.After(m.ISSI)); !slices.Equal(got, listed[i+1:]) || d.Len() != len(listed) {
						t.Fatalf("the page after %d is %v, of %v", m.ISSI, got, listed)
					}
				}
			},
		})
	})
}

func fleet(n int) []Mapping {
	rows := make([]Mapping, n)
	for i := range rows {
		rows[i] = Mapping{MCID: fmt.Sprintf("sip:unit-%d@tetra.example.org", i), ISSI: ISSI(2_000_000 + i), Home: HomeTETRA, Profile: "lip", Name: fmt.Sprint("Unit ", i)}
	}
	return rows
}

// With this many IDs, some share a 32-bit hash in all but one run of 30,000.
func TestIDsThatShareAHashStayApart(t *testing.T) {
	rows := fleet(300_000)
	d := filled(t, rows...)
	for _, want := range rows {
		if got, _ := d.ByID(want.MCID); got != want {
			t.Fatalf("got %+v, want %+v", got, want)
		}
	}
}

func BenchmarkMillion(b *testing.B) {
	rows := fleet(1_000_000)
	heap := func() float64 {
		var m runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&m)
		return float64(m.HeapAlloc) / 1e6
	}
	var d *Directory
	b.Run("Import", func(b *testing.B) {
		empty := heap()
		for b.Loop() {
			d = filled(b, rows...)
		}
		b.ReportMetric(heap()-empty, "MB")
	})
	b.Run("ByISSI", func(b *testing.B) {
		for i := 0; b.Loop(); i += 7919 {
			d.ByISSI(ISSI(2_000_000 + i%len(rows)))
		}
	})
	b.Run("ByID", func(b *testing.B) {
		for i := 0; b.Loop(); i += 7919 {
			d.ByID(rows[i%len(rows)].MCID)
		}
	})
}
