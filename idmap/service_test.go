package idmap

import (
	"errors"
	"maps"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/tetra-iwf/tetra-iwf/internal/testenv/property"
)

func TestAUserIsFoundByTheIDOfEachService(t *testing.T) {
	d := filled(t, Mapping{MCID: "sip:a@ptt", ISSI: 1, Name: "A", MCDataID: "sip:a@DATA", MCVideoID: "sip:a@PTT"})
	want := Mapping{MCID: "sip:a@ptt", ISSI: 1, Home: HomeTETRA, Name: "A", MCDataID: "sip:a@data"}
	for _, id := range []string{"sip:a@ptt", "sip:a@data", "1"} {
		if got, err := d.Resolve(id); got != want {
			t.Errorf("%s: %+v, %v", id, got, err)
		}
	}
	if m, found := d.ByID("sip:a@data"); found {
		t.Errorf("ByID took an MCData ID for the MCID of %+v", m)
	}
	if plain := user("a", 1); len(mappingRecord(plain).Value) != headerLen {
		t.Error("a mapping with one ID is not stored as the first release stores it")
	}
}

func TestNoIDBelongsToTwoUsers(t *testing.T) {
	d := filled(t, Mapping{MCID: "sip:a@ptt", ISSI: 1, MCDataID: "sip:a@data"})
	for field, m := range map[string]Mapping{
		"mc_id":      {MCID: "sip:a@data", ISSI: 2},
		"mcdata_id":  {MCID: "sip:b@ptt", ISSI: 2, MCDataID: "sip:a@ptt"},
		"mcvideo_id": {MCID: "sip:b@ptt", ISSI: 2, MCVideoID: "sip:a@data"},
	} {
		_, err := d.Create(t.Context(), m)
		if clash, ok := errors.AsType[*ClashError](err); !ok || clash.Field != field || !strings.Contains(err.Error(), "sip:a@ptt") {
			t.Errorf("%s: %v", field, err)
		}
	}
	if _, err := d.Update(t.Context(), Mapping{MCID: "sip:a@data", ISSI: 2}, ""); err == nil {
		t.Error("an update by an MCData ID made a second user")
	}
	err := Mapping{MCID: "sip:b@h", ISSI: 2, MCVideoID: "b"}.Validate()
	if bad, ok := errors.AsType[*FieldError](err); !ok || bad.Field != "mcvideo_id" {
		t.Errorf("an ID that is no URI: %v", err)
	}
	err = Range{First: 1, Last: 99, Template: "sip:{issi}@h", MCDataTemplate: "sip:2{issi}@h"}.Validate()
	if bad, ok := errors.AsType[*FieldError](err); !ok || bad.Field != "mcdata_template" {
		t.Errorf("templates that meet: %v", err)
	}
}

func TestARecordCutShortIsRefused(t *testing.T) {
	r := mappingRecord(Mapping{MCID: "sip:a@h", ISSI: 1, MCDataID: "sip:d@h", MCVideoID: "sip:v@h"})
	for n := range len(r.Value) {
		if _, err := new(shelf).pack(Record{r.Key, r.Value[:n]}); err == nil {
			t.Errorf("%d of %d octets were taken", n, len(r.Value))
		}
	}
}

// Whatever is written, each ID leads to the one user who has it, and listeners learn of each change.
func TestServiceIDProperties(t *testing.T) {
	const last = 23
	property.Check(t, func(t *rapid.T) {
		d := New()
		users := func() map[string]Mapping {
			all := map[string]Mapping{}
			for issi := ISSI(1); issi <= last; issi++ {
				if m, ok := d.ByISSI(issi); ok {
					all[m.MCID] = m
				}
			}
			return all
		}
		told := users()
		d.Listen(func(e Event) {
			if e.Everything {
				told = users()
			}
			for _, c := range e.Changes {
				delete(told, c.Old.MCID)
				if c.New.ISSI != 0 {
					told[c.New.MCID] = c.New
				}
			}
		})
		templates := []string{"sip:{issi}@a", "sip:{issi}@b", "sip:2{issi}@a"}
		ids := []string{"sip:1@a", "sip:2@a", "sip:21@a", "sip:22@a", "sip:1@b", "sip:2@b", "sip:x@a"}
		issis := rapid.SampledFrom([]ISSI{1, 2, 3, 21, 22, last})
		one := func(of []string) string { return rapid.SampledFrom(of).Draw(t, "id") }
		maybe := func(of []string) string { return one(append([]string{"", ""}, of...)) }
		mapping := func() Mapping {
			return Mapping{MCID: one(ids), ISSI: issis.Draw(t, "issi"), MCDataID: maybe(ids), MCVideoID: maybe(ids)}
		}
		t.Repeat(map[string]func(*rapid.T){
			"create": func(t *rapid.T) { _, _ = d.Create(t.Context(), mapping()) },
			"update": func(t *rapid.T) { _, _ = d.Update(t.Context(), mapping(), "") },
			"import": func(t *rapid.T) { _, _ = d.Import(t.Context(), []Mapping{mapping(), mapping()}, false) },
			"delete": func(t *rapid.T) { _, _ = d.Delete(t.Context(), one(ids), "") },
			"rule": func(t *rapid.T) {
				_, _ = d.CreateRange(t.Context(), Range{
					First: issis.Draw(t, "first"), Last: issis.Draw(t, "last"),
					Template: one(templates), MCDataTemplate: maybe(templates), MCVideoTemplate: maybe(templates),
				})
			},
			"": func(t *rapid.T) {
				now, owners := users(), map[string]Mapping{}
				for _, m := range now {
					for id := range m.IDs() {
						if other, taken := owners[id]; taken {
							t.Fatalf("%s belongs to %+v and %+v", id, m, other)
						}
						owners[id] = m
					}
				}
				for _, id := range slices.AppendSeq(slices.Clone(ids), maps.Keys(owners)) {
					if got, _ := d.ByAnyID(id); got != owners[id] {
						t.Fatalf("%s leads to %+v, and belongs to %+v", id, got, owners[id])
					}
				}
				if !maps.Equal(told, now) {
					t.Fatalf("listeners know %v, not %v", told, now)
				}
			},
		})
	})
}
