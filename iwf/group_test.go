package iwf_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

const (
	company = "sip:company-7@mc.example.org"
	chief   = "sip:chief@mc.example.org"
)

func (r *rig) define(id string, gssi idmap.ISSI, members ...string) {
	r.t.Helper()
	testenv.Must(r.t, r.SetGroups(r.t.Context(), iwf.Group{ID: id, GSSI: gssi, Members: members}))
}

func (r *rig) denyTargets(targets ...string) {
	r.t.Helper()
	testenv.Must(r.t, r.SetPolicy(r.t.Context(), iwf.Policy{{Effect: "deny", Targets: targets}, {Effect: "allow"}}))
}

// expectThrough checks what the LMS got, in any order, each as "ISSI group" with any cause behind it.
func (r *rig) expectThrough(want ...string) {
	r.t.Helper()
	var got []string
	for _, n := range r.lms.take() {
		line := strings.TrimSpace(fmt.Sprint(n.ISSI, " ", n.Group))
		if !n.Report.Located {
			line += " " + n.Report.Cause.String()
		}
		got = append(got, line)
	}
	slices.Sort(got)
	slices.Sort(want)
	r.check(slices.Equal(got, want), "the LMS got %q, want %q", got, want)
}

func (r *rig) expectAsked(want ...idmap.ISSI) {
	r.t.Helper()
	var got []idmap.ISSI
	for _, c := range r.radios.take(iwf.OpLocate) {
		got = append(got, c.Target.ISSI)
	}
	slices.Sort(got)
	r.check(slices.Equal(got, want), "asked %v, want %v", got, want)
}

func (r *rig) reportFrom(reason iwf.Reason, issis ...idmap.ISSI) {
	for _, issi := range issis {
		r.report(issi, reason, oslo)
	}
}

func TestRequestForAGroupReachesEachAllowedMemberOnce(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		testenv.Value(r.directory.Create(r.t.Context(), idmap.Mapping{MCID: alice.ID, ISSI: 7001, Home: idmap.HomeMC}))
		r.define(company, 0, "2001-2003", medic, "2005", alice.ID, "sip:nobody@mc.example.org")
		r.define(chief, 0, "2005")
		r.denyTargets("2003")

		outcome := testenv.Value(r.Request(r.t.Context(), iwf.Request{Watcher: alice, Targets: []string{company, chief, engine}}))
		r.check(len(outcome.Refused) == 0 && slices.Equal(outcome.Members, []string{medic, idOf(2005)}), "outcome %v", outcome)
		r.expectAsked(2001, 2002, 2005)
		r.reportFrom(iwf.ReasonRequest, 2001, 2002, 2003, 2005)
		r.expectThrough("2001", "2002 "+company, "2005 "+company)
		r.check(strings.Contains(r.audit.String(), "target="+idOf(2003)+` outcome=forbidden error="not authorised by policy" group=`+company), "audit: %s", &r.audit)

		r.denyTargets("2005")
		_, err := r.Request(r.t.Context(), iwf.Request{Watcher: alice, Targets: []string{chief}})
		r.check(errors.Is(err, iwf.ErrForbidden) && !strings.Contains(err.Error(), "2005"), "an alias whose holder is denied: %v", err)
		r.define(chief, 0)
		_, err = r.Request(r.t.Context(), iwf.Request{Watcher: alice, Targets: []string{chief}})
		r.check(errors.Is(err, iwf.ErrUnknownTarget), "an alias that nobody holds: %v", err)
		r.expectAsked()
	})
}

func TestGroupOverTheLimitIsRefusedWhole(t *testing.T) {
	run(t, iwf.Config{Limits: iwf.Limits{TargetsPerRequest: 3}}, func(r *rig) {
		r.define(company, 0, "2001-2004")
		_, err := r.Request(r.t.Context(), iwf.Request{Watcher: alice, Targets: []string{company}})
		r.check(errors.Is(err, iwf.ErrLimit), "request: %v", err)
		_, err = r.Subscribe(r.t.Context(), []string{company}, iwf.Terms{Watcher: alice, Criteria: []iwf.Criterion{every(30)}})
		r.check(errors.Is(err, iwf.ErrLimit), "subscription: %v", err)
		r.expectAsked()
	})
}

func TestSubscriptionOnAnAliasFollowsItsHolder(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		r.define(chief, 0)
		r.subscribe(alice, chief, every(30))
		r.define(chief, 0, engine)
		r.check(len(r.radios.take(iwf.OpAdd)) == 1, "the holder got no trigger")
		r.reportFrom(iwf.ReasonInterval, 2001, 2002)
		r.expectThrough("2001 " + chief)

		r.define(chief, 0, medic)
		commands := r.radios.take(iwf.OpAdd | iwf.OpRemove)
		r.check(len(commands) == 2, "want a trigger for the new holder and a removal for the old, got %v", commands)
		r.expectThrough("2001 " + chief + " revoked")
		r.crash()
		r.reportFrom(iwf.ReasonInterval, 2001, 2002)
		r.expectThrough("2002 " + chief)

		r.denyTargets(medic)
		r.reportFrom(iwf.ReasonInterval, 2002)
		r.expectThrough("2002 " + chief + " revoked")
		r.denyTargets(engine)
		r.reportFrom(iwf.ReasonInterval, 2002)
		r.expectThrough("2002 " + chief)

		testenv.Value(r.Cancel(r.t.Context(), []string{chief}, alice))
		r.reportFrom(iwf.ReasonInterval, 2002)
		r.expectThrough()
	})
}

func TestSubscriptionsOfOneWatcherLeaveEachOtherAlone(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		r.define(company, 0, engine)
		r.define(chief, 0, engine)
		for _, target := range []string{engine, company, chief} {
			r.subscribe(alice, target, every(30))
		}
		r.lms.failWith(errors.New("down"))
		r.reportFrom(iwf.ReasonInterval, 2001)
		testenv.Value(r.Cancel(r.t.Context(), []string{chief}, alice))
		r.lms.failWith(nil)
		time.Sleep(10 * time.Second)
		r.expectThrough("2001", "2001 "+company)
	})
}

func TestAMemberMayBeGivenByTheIDOfAnyService(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		const data = "sip:engine-data@tetra.example.org"
		r.changeEngine(func(m *idmap.Mapping) { m.MCDataID = data })
		r.define(company, 0, data)
		r.requestCompany()
		r.expectAsked(2001)
		r.check(r.SetGroups(r.t.Context(), iwf.Group{ID: data}) != nil, "a group took a user's MCData ID")
	})
}

func TestGroupsThatCannotBeStored(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		r.define(company, 500, engine)
		for want, g := range map[string]iwf.Group{
			"id: \"company\" is not a SIP URI": {ID: "company"},
			"is a user's, mapped to ISSI 2001": {ID: engine},
			"gssi: 2002 is the ISSI of":        {ID: chief, GSSI: 2002},
			"gssi: 500 is also that of":        {ID: chief, GSSI: 500},
			"gssi: 16777215 is not from":       {ID: chief, GSSI: 1<<24 - 1},
			"name: is not UTF-8, or holds":     {ID: chief, Name: "a\nb"},
			"\"9-1\" is no MC service ID":      {ID: chief, Members: []string{"9-1"}},
			"only users can be members":        {ID: chief, Members: []string{company}},
			"they cover 100001 users":          {ID: chief, Members: []string{"1-100001"}},
		} {
			err := r.SetGroups(r.t.Context(), iwf.Group{ID: "sip:good@mc.example.org"}, g)
			r.check(err != nil && strings.Contains(err.Error(), want) && len(r.Groups()) == 1, "got %v, want %q and nothing stored", err, want)
		}
		testenv.Must(r.t, r.SetGroups(r.t.Context(), iwf.Group{ID: chief, GSSI: 500}, iwf.Group{ID: company, GSSI: 501}))
		r.store.SetDown(true)
		r.check(errors.Is(r.DeleteGroup(r.t.Context(), chief), iwf.ErrUnavailable) && len(r.Groups()) == 2, "a change that was not stored shows")
	})
}

// Whatever happens to groups, mappings, the policy and the process, a report
// goes to just those whose subscription covers its user at that moment.
func TestGroupSubscriptionsMatchAModel(t *testing.T) {
	for seed := range uint64(10) {
		run(t, iwf.Config{}, func(r *rig) {
			luck := rand.New(rand.NewPCG(seed, 1))
			issi := func() idmap.ISSI { return idmap.ISSI(2001 + luck.IntN(12)) }
			type definition struct {
				id          string
				first, last idmap.ISSI
			}
			groups, subscribed, denied := map[string]definition{}, map[string]bool{}, idmap.ISSI(1)
			r.configure = func() { r.denyTargets(fmt.Sprint(denied)) }
			for step := range 60 {
				id := []string{company, chief}[luck.IntN(2)]
				switch luck.IntN(8) {
				case 0, 1:
					d := definition{idOf(issi()), issi(), 0}
					d.last = d.first + idmap.ISSI(luck.IntN(4))
					groups[id] = d
					r.define(id, 0, d.id, fmt.Sprintf("%d-%d", d.first, d.last))
				case 2:
					delete(groups, id)
					testenv.Must(r.t, r.DeleteGroup(r.t.Context(), id))
				case 3, 4:
					terms := iwf.Terms{Watcher: alice, Criteria: []iwf.Criterion{{Kind: iwf.KindCellChange}}[:min(1, luck.IntN(4))]}
					if _, err := r.Subscribe(r.t.Context(), []string{id}, terms); err == nil {
						subscribed[id] = len(terms.Criteria) > 0
					}
				case 5:
					denied = issi()
					r.configure()
				case 6:
					_, _ = r.directory.Update(r.t.Context(), idmap.Mapping{MCID: idOf(issi()), ISSI: issi()}, "") // many clash
				case 7:
					r.crash()
				}
				time.Sleep(2 * time.Second)
				r.lms.take()
				var want []string
				for m := range r.directory.After(0) {
					r.reportFrom(iwf.ReasonCellChange, m.ISSI)
					for id, d := range groups {
						if subscribed[id] && m.ISSI != denied && (m.MCID == d.id || d.first <= m.ISSI && m.ISSI <= d.last) {
							want = append(want, fmt.Sprint(m.ISSI, " ", id))
						}
					}
				}
				t.Log("seed", seed, "step", step)
				r.expectThrough(want...)
			}
		})
	}
}

// groupRadios keeps each message to a group until the test lets it leave.
type groupRadios struct {
	*radios
	waiting chan func() error
}

func (*groupRadios) CanAskGroup([]idmap.Mapping, time.Duration) bool { return true }

func (s *groupRadios) AskGroup(_ idmap.ISSI, _ []idmap.Mapping, c iwf.Command, check func() error) {
	s.waiting <- func() error {
		err := check()
		c.Sent(err)
		synctest.Wait()
		return err
	}
}

func runWithGSSI(t *testing.T, test func(r *rig, waiting chan func() error)) {
	run(t, iwf.Config{}, func(r *rig) {
		source := &groupRadios{r.radios, make(chan func() error, 1)}
		r.configure = func() { r.SetSource(idmap.HomeTETRA, source) }
		r.crash()
		r.define(company, 500, "2001-2003")
		test(r, source.waiting)
	})
}

func (r *rig) requestCompany() {
	testenv.Value(r.Request(r.t.Context(), iwf.Request{Watcher: alice, Targets: []string{company}}))
}

func TestOneMessageAsksAGroupAndTheSilentAreAskedAlone(t *testing.T) {
	runWithGSSI(t, func(r *rig, waiting chan func() error) {
		r.requestCompany()
		time.Sleep(4 * time.Second)
		testenv.Must(r.t, (<-waiting)())
		time.Sleep(4 * time.Second)
		r.reportFrom(iwf.ReasonRequest, 2001, 2003)
		r.expectThrough("2001 "+company, "2003 "+company)
		r.expectAsked()
		time.Sleep(2 * time.Second)
		r.expectAsked(2002)
		time.Sleep(time.Minute)
		r.expectThrough("2002 " + company + " silent")
	})
}

func TestNoMessageGoesToAGroupWithADeniedRadio(t *testing.T) {
	runWithGSSI(t, func(r *rig, waiting chan func() error) {
		r.denyTargets("2003")
		r.requestCompany()
		r.check(len(waiting) == 0, "the group was asked")
		r.expectAsked(2001, 2002)
	})
	for name, change := range map[string]func(*rig){
		"policy":  func(r *rig) { r.denyTargets("2003") },
		"members": func(r *rig) { r.define(company, 500, "2001-2004") },
		"a user takes the GSSI": func(r *rig) {
			testenv.Value(r.directory.Create(r.t.Context(), idmap.Mapping{MCID: idOf(500), ISSI: 500}))
		},
	} {
		runWithGSSI(t, func(r *rig, waiting chan func() error) {
			r.requestCompany()
			change(r)
			r.check((<-waiting)() != nil, "%s: the message still left", name)
			if name == "policy" {
				r.expectAsked(2001, 2002)
			} else {
				r.expectAsked(2001, 2002, 2003)
			}
		})
	}
}

func TestLocateGroupGivesEachAnswerAsItComes(t *testing.T) {
	runWithGSSI(t, func(r *rig, waiting chan func() error) {
		got := make(chan string, 3)
		var running sync.WaitGroup
		running.Go(func() {
			testenv.Must(r.t, r.LocateGroup(context.Background(), iwf.Watcher{Sink: iwf.OperatorSink}, company, false, func(n iwf.Notification) {
				got <- fmt.Sprint(n.ISSI, " ", n.Report.Cause)
			}))
		})
		testenv.Must(r.t, (<-waiting)())
		r.expectAsked()
		r.reportFrom(iwf.ReasonRequest, 2002, 2001)
		r.check(len(got) == 2, "%d answers before the silent radio's time is up", len(got))
		running.Wait()
		all := []string{<-got, <-got, <-got}
		r.check(slices.Equal(all, []string{"2002 none", "2001 none", "2003 silent"}), "got %q", all)
	})
}
